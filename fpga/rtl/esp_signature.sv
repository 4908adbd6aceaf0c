// Folds what a test frame became into 32 bits, each word rotated by its place.
module esp_signature (
  input  logic         clk_i,
  input  logic         clear_i,
  input  logic         valid_i,
  input  logic [511:0] data_i,
  output logic [31:0]  signature_o
);
  function automatic logic [31:0] fold(input logic [511:0] data);
    logic [31:0] four;
    fold = '0;
    for (int i = 0; i < 16; i += 4) begin
      four = '0;
      for (int j = 0; j < 4; j++) begin
        four = four ^ ((data[32*(i+j)+:32] << (i + j)) | (data[32*(i+j)+:32] >> (32 - i - j)));
      end
      fold = fold ^ four;
    end
  endfunction

  always_ff @(posedge clk_i) begin
    if (clear_i) signature_o <= '0;
    else if (valid_i) signature_o <= {signature_o[15:0], signature_o[31:16]} ^ fold(data_i);
  end
endmodule
