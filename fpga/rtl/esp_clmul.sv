// A carry-less product of 32 by 32 bits; a module so that it is synthesized once.
module esp_clmul (
  input  logic        valid_i,
  input  logic [31:0] a_i,
  input  logic [31:0] b_i,
  output logic [63:0] product_o
);
  // The don't-care costs no logic, and spares an idle simulation the work.
  always_comb begin
    if (valid_i) product_o = esp_math_pkg::clmul(a_i, b_i);
    else product_o = 'x;
  end
endmodule
