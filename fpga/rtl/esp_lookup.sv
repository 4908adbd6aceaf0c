// Gives an inbound frame its slot, in nine cycles. One that has no SA here is left to the host.
module esp_lookup (
  input  logic                        clk_i,
  input  logic                        rst_ni,

  input  logic [esp_pkg::Ways-1:0]    write_i,
  input  logic [esp_pkg::RowBits-1:0] row_i,
  input  logic [319:0]                entry_i,

  input  logic                        valid_i,
  input  esp_pkg::frame_t             frame_i,
  input  logic [31:0]                 spi_i,
  input  logic [63:0]                 iv_i,
  input  logic [15:0]                 udp_port_i,
  input  logic                        ipv6_i,
  input  logic [127:0]                destination_i,
  input  logic [127:0]                source_i,

  output logic                        valid_o,
  output esp_pkg::frame_t             frame_o,
  output logic [31:0]                 spi_o,
  output logic [63:0]                 iv_o,
  output logic [15:0]                 udp_port_o
);
  esp_pkg::frame_t frame;
  logic [esp_pkg::SlotBits-1:0] slot;
  logic [111:0] fields;
  logic waited, hit;

  esp_index u_index (
    .clk_i, .rst_ni, .write_i, .row_i, .entry_i, .valid_i, .spi_i, .ipv6_i, .destination_i, .source_i,
    .hit_o(hit), .slot_o(slot)
  );

  esp_delay #(.Width(esp_pkg::FrameBits + 112), .Cycles(8)) u_wait (
    .clk_i, .rst_ni, .valid_i, .data_i({frame_i, spi_i, iv_i, udp_port_i}), .valid_o(waited), .data_o({frame, fields})
  );

  always_ff @(posedge clk_i) begin
    valid_o <= waited && rst_ni;
    if (waited) begin
      {spi_o, iv_o, udp_port_o} <= fields;
      frame_o <= frame;
      if (hit) frame_o.slot <= slot;
      else if (frame.action == esp_pkg::Cipher) frame_o.action <= esp_pkg::Pass;
    end
  end
endmodule
