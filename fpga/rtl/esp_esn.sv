// Keeps each inbound SA's highest authenticated sequence number, and infers high halves from it (RFC 4303 A2.2).
module esp_esn (
  input  logic                         clk_i,
  input  logic                         rst_ni,

  input  logic                         set_i,
  input  logic [esp_pkg::SlotBits-1:0] set_slot_i,
  input  logic [31:0]                  set_generation_i,
  input  logic [63:0]                  set_top_i,

  input  logic                         read_i,
  input  logic [esp_pkg::SlotBits-1:0] read_slot_i,
  input  logic [31:0]                  behind_i,  // the window's width less one; two cycles after read_i
  input  logic [31:0]                  low_i,     // three cycles after it
  output logic [31:0]                  high_o,    // four cycles after it

  // At least three cycles apart, so each update is written before the next one reads.
  input  logic                         seen_i,
  input  logic [esp_pkg::SlotBits-1:0] seen_slot_i,
  input  logic [31:0]                  seen_generation_i,
  input  logic [63:0]                  seen_number_i
);
  logic [esp_pkg::SlotBits-1:0] slot_q, write_slot;
  logic [95:0] seen_q, written, known;
  logic [63:0] top, top_q, left_q;
  logic compares_q, advances_q, write;

  // The host's write wins. An update lost to it is made good by the SA's next packet.
  assign write = set_i || advances_q;
  assign write_slot = set_i ? set_slot_i : slot_q;
  assign written = set_i ? {set_generation_i, set_top_i} : seen_q;

  // Two copies give two read ports.
  esp_ram #(.Width(64), .AddressBits(esp_pkg::SlotBits)) u_for_inference (
    .clk_i, .write_i(write), .write_address_i(write_slot), .data_i(written[63:0]),
    .read_i, .read_address_i(read_slot_i), .data_o(top)
  );
  esp_ram #(.Width(96), .AddressBits(esp_pkg::SlotBits)) u_for_update (
    .clk_i, .write_i(write), .write_address_i(write_slot), .data_i(written),
    .read_i(seen_i), .read_address_i(seen_slot_i), .data_o(known)
  );

  logic [64:0] left;
  assign left = {1'b0, top_q} - {33'b0, behind_i};

  always_ff @(posedge clk_i) begin
    top_q <= top;
    left_q <= left[64] ? '0 : left[63:0];
    high_o <= low_i < left_q[31:0] ? left_q[63:32] + 32'd1 : left_q[63:32];

    if (seen_i) {slot_q, seen_q} <= {seen_slot_i, seen_generation_i, seen_number_i};
    compares_q <= rst_ni && seen_i && !(set_i && set_slot_i == seen_slot_i);
    // A packet of the slot's previous SA must not move the new one's number.
    advances_q <= rst_ni && compares_q && !(set_i && set_slot_i == slot_q)
        && known[95:64] == seen_q[95:64] && seen_q[63:0] > known[63:0];
  end
endmodule
