// Which bytes of a beat lie in a span of the frame. In ESP after Ethernet, every boundary is an even offset.
module esp_span (
  input  logic [7:0]  beat_i,
  input  logic [13:1] from_i,
  input  logic [13:1] to_i,
  output logic [31:0] pairs_o
);
  function automatic logic [31:0] below(input logic [13:1] offset);
    below = {32{beat_i < offset[13:6]}} | ({32{beat_i == offset[13:6]}} & ~(32'hFFFFFFFF << offset[5:1]));
  endfunction

  assign pairs_o = below(to_i) & ~below(from_i);
endmodule
