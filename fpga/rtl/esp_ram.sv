// A block RAM with one write port and one read port. The output holds until the next read.
module esp_ram #(
  parameter int Width = 1,
  parameter int AddressBits = 1
) (
  input  logic                   clk_i,
  input  logic                   write_i,
  input  logic [AddressBits-1:0] write_address_i,
  input  logic [Width-1:0]       data_i,
  input  logic                   read_i,
  input  logic [AddressBits-1:0] read_address_i,
  output logic [Width-1:0]       data_o
);
  logic [Width-1:0] words_q[2**AddressBits];

  always_ff @(posedge clk_i) begin
    if (write_i) words_q[write_address_i] <= data_i;
    if (read_i) data_o <= words_q[read_address_i];
  end
endmodule
