// The register map of docs/fpga.md. The staging words are write-only, and zero again after every command.
// In the signals for both lanes, bit 0 is outbound and bit 1 inbound.
module esp_registers (
  input  logic                         clk_i,
  input  logic                         rst_ni,

  input  logic                         write_i,
  input  logic                         read_i,
  input  logic [11:2]                  address_i,
  input  logic [31:0]                  wdata_i,
  output logic [31:0]                  rdata_o,

  output logic                         wiping_o,
  output logic [1023:0]                staging_o,
  output logic [esp_pkg::SlotBits-1:0] target_o,
  output logic [1:0]                   write_sa_o,
  output logic [esp_pkg::Ways-1:0]     write_index_o,
  output logic                         set_top_o,

  output logic [1:0]                   test_o,
  input  logic                         test_taken_i,
  input  logic                         test_done_i,
  input  logic [31:0]                  signature_i,

  input  logic [9:0]                   events_i
);
  localparam int SlotBits = esp_pkg::SlotBits;
  localparam int RowBits = esp_pkg::RowBits;

  localparam logic [11:0] Id = 12'h000;
  localparam logic [11:0] Version = 12'h004;
  localparam logic [11:0] Slots = 12'h008;
  localparam logic [11:0] IndexRows = 12'h00C;
  localparam logic [11:0] MaxFrame = 12'h010;
  localparam logic [11:0] Status = 12'h014;
  localparam logic [11:0] Command = 12'h018;
  localparam logic [11:0] Owner = 12'h01C;
  localparam logic [11:0] Signature = 12'h020;
  localparam logic [11:0] Staging = 12'h100;
  localparam logic [11:0] Counters = 12'h200;

  localparam logic [3:0] WriteOutbound = 4'd1;
  localparam logic [3:0] WriteInbound = 4'd2;
  localparam logic [3:0] WriteIndex = 4'd3;
  localparam logic [3:0] SetTop = 4'd4;
  localparam logic [3:0] Wipe = 4'd5;
  localparam logic [3:0] TestOutbound = 4'd6;
  localparam logic [3:0] TestInbound = 4'd7;

  logic [11:0] offset;
  logic [31:0] owner_q, counter;
  logic [3:0] code;
  logic testing_q, spent_q, ready, commands, tests, wipes, is_slot, is_entry, is_counter;

  assign offset = {address_i, 2'b0};
  assign code = wdata_i[31:28];
  assign ready = !wiping_o && !testing_q;
  assign commands = write_i && ready && offset == Command;
  assign tests = commands && (code == TestOutbound || code == TestInbound);
  // Also while a test is held up by a stalled stream: the host must always be able to remove its keys.
  assign wipes = !rst_ni || (write_i && offset == Command && code == Wipe);
  assign is_slot = wdata_i[27:SlotBits] == '0;
  assign is_entry = wdata_i[27:RowBits+2] == '0;
  assign is_counter = offset[11:7] == Counters[11:7];

  always_ff @(posedge clk_i) begin
    if (write_i && ready && offset[11:7] == Staging[11:7]) begin
      for (int i = 0; i < 32; i++) begin
        if (offset[6:2] == i[4:0]) staging_o[32*i+:32] <= wdata_i;
      end
    end
    if (spent_q) staging_o <= '0;
    spent_q <= (commands && !tests) || test_taken_i || wipes;

    write_sa_o <= {2{commands && is_slot}} & {code == WriteInbound, code == WriteOutbound};
    write_index_o <= {3'b0, commands && is_entry && code == WriteIndex} << wdata_i[RowBits+:2];
    set_top_o <= commands && is_slot && code == SetTop;
    if (commands) target_o <= wdata_i[SlotBits-1:0];
    if (write_i && offset == Owner) owner_q <= wdata_i;

    // RAM has no reset, so the empty staging words are written to every address. The count starts one short of 0.
    if (wiping_o) begin
      target_o <= target_o + 1'b1;
      {write_sa_o, write_index_o} <= '1;
      if (&target_o && !spent_q) {wiping_o, write_sa_o, write_index_o} <= '0;
    end
    if (wipes) begin
      {wiping_o, target_o} <= '1;
      {owner_q, write_sa_o, write_index_o, set_top_o} <= '0;
    end

    if (tests) {testing_q, test_o} <= {1'b1, code == TestInbound, code == TestOutbound};
    if (test_taken_i || !rst_ni) test_o <= '0;
    if (test_done_i || !rst_ni) testing_q <= 1'b0;
  end

  esp_counters u_counters (
    .clk_i, .rst_ni, .events_i, .read_i(read_i && is_counter), .word_i(offset[6:2]), .data_o(counter)
  );

  always_ff @(posedge clk_i) begin
    if (read_i) begin
      case (offset)
        Id: rdata_o <= "ESPC";
        Version: rdata_o <= {16'd1, 16'd0};
        Slots: rdata_o <= 2 ** SlotBits;
        IndexRows: rdata_o <= 2 ** RowBits;
        MaxFrame: rdata_o <= esp_pkg::MaxFrameBytes;
        Status: rdata_o <= {31'b0, ready};
        Owner: rdata_o <= owner_q;
        Signature: rdata_o <= signature_i;
        default: rdata_o <= is_counter ? counter : '0;
      endcase
    end
  end
endmodule
