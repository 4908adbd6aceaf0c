// One direction's SAs. Gives each frame its SA or its fate, in four cycles. A slot is one word of RAM, written and read
// in one cycle, so a frame has the old SA or the new one and never a mixture. No path leads from here to a register.
module esp_sa_table #(
  parameter bit Inbound = 0
) (
  input  logic                         clk_i,
  input  logic                         rst_ni,

  input  logic                         write_i,
  input  logic [esp_pkg::SlotBits-1:0] write_slot_i,
  input  logic [1023:0]                record_i,

  // Held for three cycles.
  input  logic                         valid_i,
  input  esp_pkg::frame_t              frame_i,
  input  logic [31:0]                  spi_i,
  input  logic [63:0]                  iv_i,
  input  logic [15:0]                  udp_port_i,

  // To and from esp_esn; outbound, the mark has the high half.
  output logic [31:0]                  behind_o,
  output logic [31:0]                  low_o,
  input  logic [31:0]                  high_i,

  output logic                         valid_o,
  output esp_pkg::frame_t              frame_o,
  output esp_pkg::secrets_t            secrets_o
);
  localparam int Width = 915;

  logic [Width-1:0] sa, sa_q;
  logic [511:0] hash_powers;
  logic [255:0] key;
  logic [31:0] generation, spi, salt;
  logic [15:0] udp_port;
  logic esn, aes256, present;

  // docs/fpga.md has the record's layout.
  esp_ram #(.Width(Width), .AddressBits(esp_pkg::SlotBits)) u_ram (
    .clk_i, .write_i, .write_address_i(write_slot_i), .data_i({record_i[1023:512], record_i[415:384], record_i[370:0]}),
    .read_i(valid_i), .read_address_i(frame_i.slot), .data_o(sa)
  );
  assign {hash_powers, behind_o, esn, aes256, present, udp_port, generation, spi, salt, key} = sa_q;

  esp_pkg::frame_t frame_q;
  logic [3:1] valid_q;
  logic [63:0] iv_q;
  logic found_q;

  always_ff @(posedge clk_i) begin
    {valid_o, valid_q} <= rst_ni ? {valid_q, valid_i} : '0;
    if (valid_q[1]) sa_q <= sa;
    if (valid_q[2]) begin
      found_q <= present && spi == spi_i && (Inbound ? udp_port == udp_port_i : generation == frame_i.generation);
      frame_q <= frame_i;
      iv_q <= iv_i;
    end
  end

  assign low_o = frame_q.seq_low;

  always_comb begin
    frame_o = frame_q;
    if (frame_q.action == esp_pkg::Cipher && !found_q) frame_o.action = Inbound ? esp_pkg::Pass : esp_pkg::DropNoSa;
    frame_o.generation = generation;
    if (Inbound) frame_o.seq_high = esn ? high_i : '0;
  end

  assign secrets_o = {hash_powers, key, iv_q, salt, spi, aes256, esn};

  logic unused_words;
  assign unused_words = ^{record_i[511:416], record_i[383:371]};
endmodule
