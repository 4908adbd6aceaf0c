// Finds an inbound packet's slot by longest match (RFC 4301 4.1).
//
// Three probes, a cycle apart and the shortest identifier first, each read one row in all four ways; a later hit
// replaces an earlier one. The host chooses the way for an entry, so nothing is searched or moved here.
module esp_index (
  input  logic                         clk_i,
  input  logic                         rst_ni,

  input  logic [esp_pkg::Ways-1:0]     write_i,
  input  logic [esp_pkg::RowBits-1:0]  row_i,
  input  logic [319:0]                 entry_i,

  // Held for three cycles.
  input  logic                         valid_i,
  input  logic [31:0]                  spi_i,
  input  logic                         ipv6_i,
  input  logic [127:0]                 destination_i,
  input  logic [127:0]                 source_i,

  // In the eighth cycle after valid_i.
  output logic                         hit_o,
  output logic [esp_pkg::SlotBits-1:0] slot_o
);
  localparam int Ways = esp_pkg::Ways;
  localparam int RowBits = esp_pkg::RowBits;
  localparam int SlotBits = esp_pkg::SlotBits;

  // A Toeplitz hash; the key is the fraction of pi.
  localparam logic [383:0] HashKey = {
    64'hBE5466CF34E90C6C, 64'h452821E638D01377, 64'h082EFA98EC4E6C89,
    64'hA4093822299F31D0, 64'h13198A2E03707344, 64'h243F6A8885A308D3
  };

  // {IPv6, how many of the three fields count, source, destination, SPI}. An empty entry counts none.
  localparam int ProbeBits = 291;

  logic [5:1] started_q;
  logic [ProbeBits-1:0] probe_q, wanted;
  logic [Ways*RowBits-1:0] rows_q;
  logic [Ways-1:0] hits_q;
  logic [Ways*SlotBits-1:0] slots_q;
  logic compares;

  always_ff @(posedge clk_i) begin
    started_q <= rst_ni ? {started_q[4:1], valid_i} : '0;
    if (valid_i) probe_q <= {1'b0, 2'd1, 256'b0, spi_i};
    else if (started_q[1]) probe_q <= {ipv6_i, 2'd2, 128'b0, destination_i, spi_i};
    else if (started_q[2]) probe_q <= {ipv6_i, 2'd3, source_i, destination_i, spi_i};
    if (|started_q[3:1]) begin
      for (int i = 0; i < Ways * RowBits; i++) rows_q[i] <= ^(probe_q[287:0] & HashKey[i+:288]);
    end
  end

  esp_delay #(.Width(ProbeBits), .Cycles(3)) u_wanted (
    .clk_i, .rst_ni, .valid_i(|started_q[3:1]), .data_i(probe_q), .valid_o(compares), .data_o(wanted)
  );

  for (genvar way = 0; way < Ways; way++) begin : g_way
    logic [SlotBits+ProbeBits-1:0] entry, entry_q;

    esp_ram #(.Width(SlotBits + ProbeBits), .AddressBits(RowBits)) u_ram (
      .clk_i, .write_i(write_i[way]), .write_address_i(row_i),
      .data_i({entry_i[288+:SlotBits], entry_i[306:304], entry_i[287:0]}),
      .read_i(|started_q[4:2]), .read_address_i(rows_q[RowBits*way+:RowBits]), .data_o(entry)
    );

    always_ff @(posedge clk_i) begin
      entry_q <= entry;
      hits_q[way] <= compares && entry_q[ProbeBits-1:0] == wanted;
      slots_q[SlotBits*way+:SlotBits] <= entry_q[ProbeBits+:SlotBits];
    end
  end

  always_ff @(posedge clk_i) begin
    if (started_q[5]) hit_o <= 1'b0;
    for (int way = 0; way < Ways; way++) begin
      if (hits_q[way]) {hit_o, slot_o} <= {1'b1, slots_q[SlotBits*way+:SlotBits]};
    end
  end

  logic unused_bits;
  assign unused_bits = ^{entry_i[319:307], entry_i[303:288+SlotBits]};
endmodule
