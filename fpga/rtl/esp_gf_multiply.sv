// a * b + c in GF(2^128), in one cycle; bit i is x^i. Schoolbook, since Karatsuba's sums would deepen GHASH's loop.
module esp_gf_multiply (
  input  logic         clk_i,
  input  logic         valid_i,
  input  logic [127:0] a_i,
  input  logic [127:0] b_i,
  input  logic [127:0] c_i,
  output logic [127:0] result_o
);
  // Part 4 i + j is word i of a times word j of b.
  logic [1023:0] parts;

  for (genvar i = 0; i < 16; i++) begin : g_part
    esp_clmul u_clmul (.valid_i, .a_i(a_i[32*(i/4)+:32]), .b_i(b_i[32*(i%4)+:32]), .product_o(parts[64*i+:64]));
  end

  // x^128 = x^7 + x^2 + x + 1
  function automatic logic [127:0] reduce(input logic [1023:0] p, input logic [127:0] addend);
    logic [255:0] whole;
    logic [127:0] high;
    whole = {p[15*64+:64], p[7*64+:64] ^ p[10*64+:64] ^ p[13*64+:64],
             p[2*64+:64] ^ p[5*64+:64] ^ p[8*64+:64], p[0*64+:64]}
        ^ {32'b0, p[11*64+:64] ^ p[14*64+:64], (p[3*64+:64] ^ p[6*64+:64]) ^ (p[9*64+:64] ^ p[12*64+:64]),
           p[1*64+:64] ^ p[4*64+:64], 32'b0};
    high = whole[255:128] ^ ((whole[255:128] >> 121) ^ (whole[255:128] >> 126));
    reduce = ((whole[127:0] ^ addend) ^ (high ^ (high << 1))) ^ ((high << 2) ^ (high << 7));
  endfunction

  always_ff @(posedge clk_i) begin
    if (valid_i) result_o <= reduce(parts, c_i);
  end
endmodule
