// One column of one AES round, after ShiftRows.
module esp_aes_column #(
  parameter bit Last = 0,
  parameter bit MaySkip = 0
) (
  input  logic        clk_i,
  input  logic        valid_i,
  input  logic        skip_i,
  input  logic [31:0] unshifted_i,
  input  logic [31:0] shifted_i,
  input  logic [31:0] key_i,
  output logic [31:0] column_o
);
  logic [31:0] substituted;

  esp_sub_word u_sub (.valid_i, .word_i(shifted_i), .word_o(substituted));

  always_ff @(posedge clk_i) begin
    if (valid_i) begin
      if (MaySkip && skip_i) column_o <= unshifted_i;
      else if (Last) column_o <= substituted ^ key_i;
      else column_o <= esp_math_pkg::mix_column(substituted) ^ key_i;
    end
  end
endmodule
