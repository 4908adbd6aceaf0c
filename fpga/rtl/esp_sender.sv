// Holds each frame until its tag is known, then sends it: outbound with its ICV and without its mark, inbound with a
// mark. Inbound frames wait as cipher text and key stream, so plain text is only ever formed for an authentic one.
module esp_sender #(
  parameter bit Inbound = 0
) (
  input  logic            clk_i,
  input  logic            rst_ni,

  input  logic            store_i,
  input  logic [511:0]    data_i,
  input  logic [511:0]    stream_i,
  input  logic            verdict_i,
  input  esp_pkg::frame_t frame_i,
  input  logic [127:0]    tag_i,
  input  logic            authentic_i,
  output logic            room_o,

  input  logic            hold_i,  // start no further frame
  output logic            idle_o,

  output logic            valid_o,
  output logic            test_valid_o,  // instead of valid_o, and without waiting for ready_i
  output logic [511:0]    data_o,
  output logic [63:0]     keep_o,
  output logic            last_o,
  output logic [15:0]     size_o,
  input  logic            ready_i
);
  // Taking 16 bytes off the front is putting 48 on and leaving out the first beat.
  localparam int Shift = Inbound ? 16 : 48;
  localparam int DataBits = Inbound ? 1024 : 512;
  // More than the cipher's pipeline holds.
  localparam int Margin = 28;

  // What can be worked out before the queue is, to keep the path from the queue to ready_i short.
  logic [13:0] size_in, last_byte_in;
  logic shifts_in;

  assign size_in = frame_i.size;
  assign shifts_in = frame_i.action != esp_pkg::Pass;
  assign last_byte_in = size_in + (shifts_in ? Shift[13:0] - 14'd1 : 14'h3FFF);

  esp_pkg::frame_t frame;
  logic [DataBits-1:0] stored_in, stored;
  logic [127:0] tag;
  logic [13:0] size, last_byte, icv_at;
  logic [7:0] step_q;
  logic data_room, verdict_room, unused_data_valid, waiting, authentic, shifts, advance, last, sends, busy_q;

  assign size = frame.size;
  assign last = step_q == last_byte[13:6];
  assign advance = waiting && (!valid_o || ready_i) && (busy_q || !hold_i);
  assign sends = advance && (Inbound || !shifts || busy_q);
  assign room_o = data_room && verdict_room;
  assign idle_o = !busy_q && !valid_o;

  esp_fifo #(.Width(DataBits), .AddressBits(9), .Margin(Margin)) u_data (
    .clk_i, .rst_ni, .push_i(store_i), .data_i(stored_in), .room_o(data_room),
    .valid_o(unused_data_valid), .data_o(stored), .pop_i(advance && step_q != frame.beats)
  );

  esp_fifo #(.Width(esp_pkg::FrameBits + 158), .AddressBits(6), .Margin(Margin)) u_verdicts (
    .clk_i, .rst_ni, .push_i(verdict_i),
    .data_i({frame_i, Inbound ? 128'b0 : tag_i, last_byte_in, size_in - 14'd16, shifts_in, authentic_i}),
    .room_o(verdict_room), .valid_o(waiting), .data_o({frame, tag, last_byte, icv_at, shifts, authentic}),
    .pop_i(advance && last)
  );

  logic [511:0] beat;
  logic [8*Shift-1:0] front, carried_q;

  if (Inbound) begin : g_open
    assign stored_in = {stream_i, data_i};
    assign beat = stored[511:0] ^ (authentic ? stored[1023:512] : '0);
    assign front = busy_q ? carried_q
        : frame.action == esp_pkg::Escape ? {8'b0, esp_pkg::MarkEscaped, esp_pkg::MarkType, 96'b0}
        : {8'b0, authentic ? esp_pkg::MarkOpened : esp_pkg::MarkFailed, esp_pkg::MarkType,
           {(32 - esp_pkg::SlotBits){1'b0}}, frame.slot, frame.generation, frame.seq_high};

    logic unused_fields;
    assign unused_fields = ^{frame, tag, icv_at};
  end else begin : g_seal
    logic [31:0] icv;

    esp_span u_icv (.beat_i(step_q), .from_i(icv_at[13:1]), .to_i(size[13:1]), .pairs_o(icv));
    for (genvar i = 0; i < 32; i++) begin : g_pair
      assign beat[16*i+:16] = shifts && icv[i] ? tag[16*(i%8)+:16] : stored[16*i+:16];
    end
    assign stored_in = data_i ^ stream_i;
    assign front = carried_q;

    logic unused_fields;
    assign unused_fields = ^{frame, authentic, icv_at[0]};
  end

  // Bytes behind the frame's end would be another frame's, so they are zeroed.
  function automatic logic [511:0] trim(input logic [511:0] data, input logic [63:0] bytes);
    for (int i = 0; i < 16; i++) begin
      trim[32*i+:32] = data[32*i+:32] & {{8{bytes[4*i+3]}}, {8{bytes[4*i+2]}}, {8{bytes[4*i+1]}}, {8{bytes[4*i]}}};
    end
  endfunction

  logic [63:0] keep;
  assign keep = last ? ~(64'hFFFFFFFF_FFFFFFFE << last_byte[5:0]) : '1;

  always_ff @(posedge clk_i) begin
    valid_o <= (sends && !frame.test) || (valid_o && !ready_i);
    test_valid_o <= sends && frame.test;
    if (advance) begin
      data_o <= trim(shifts ? {beat[511-8*Shift:0], front} : beat, keep);
      carried_q <= beat[511-:8*Shift];
      keep_o <= keep;
      last_o <= last;
      size_o <= {2'b0, size} + (!shifts ? 16'd0 : Inbound ? 16'd16 : -16'd16);
      step_q <= last ? '0 : step_q + 8'd1;
      busy_q <= !last;
    end
    if (!rst_ni) {valid_o, test_valid_o, step_q, busy_q} <= '0;
  end
endmodule
