// Four S-boxes; a module so that they are synthesized once, and apart from the logic around them.
module esp_sub_word (
  input  logic        valid_i,
  input  logic [31:0] word_i,
  output logic [31:0] word_o
);
  // The don't-care costs no logic, and spares an idle simulation the work.
  always_comb begin
    if (valid_i) word_o = esp_math_pkg::sub_word(word_i);
    else word_o = 'x;
  end
endmodule
