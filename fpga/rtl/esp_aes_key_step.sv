// One step of the key expansion (FIPS 197 5.2). It runs beside the rounds, so a new key costs no cycle.
module esp_aes_key_step (
  input  logic         clk_i,
  input  logic         valid_i,
  input  logic         aes256_i,
  input  logic         skip_i,
  input  logic [7:0]   constant_i,  // 0 for the steps of AES-256 that do not rotate
  input  logic         rotate_i,
  input  logic [127:0] older_i,
  input  logic [127:0] newer_i,
  output logic [127:0] older_o,
  output logic [127:0] newer_o
);
  function automatic logic [127:0] expand(input logic [127:0] base, input logic [31:0] word);
    expand = base ^ (base << 32) ^ (base << 64) ^ (base << 96)
        ^ {4{(rotate_i ? {word[7:0], word[31:8]} : word) ^ {24'b0, constant_i}}};
  endfunction

  logic [31:0] substituted;

  esp_sub_word u_sub (.valid_i, .word_i(newer_i[127:96]), .word_o(substituted));

  always_ff @(posedge clk_i) begin
    if (valid_i) begin
      older_o <= newer_i;
      if (skip_i) newer_o <= newer_i;
      else newer_o <= expand(aes256_i ? older_i : newer_i, substituted);
    end
  end
endmodule
