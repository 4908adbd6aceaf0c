// Delays a value by three cycles or more. The output holds until the next valid one.
module esp_delay #(
  parameter int Width = 1,
  parameter int Cycles = 3
) (
  input  logic             clk_i,
  input  logic             rst_ni,
  input  logic             valid_i,
  input  logic [Width-1:0] data_i,
  output logic             valid_o,
  output logic [Width-1:0] data_o
);
  localparam int AddressBits = $clog2(Cycles);

  logic [Cycles-1:0] valid_q;
  logic [AddressBits-1:0] write_q, read_q;

  assign valid_o = valid_q[Cycles-1];

  esp_ram #(.Width(Width), .AddressBits(AddressBits)) u_ram (
    .clk_i, .write_i(valid_i), .write_address_i(write_q), .data_i,
    .read_i(valid_q[Cycles-2]), .read_address_i(read_q), .data_o
  );

  always_ff @(posedge clk_i) begin
    valid_q <= {valid_q[Cycles-2:0], valid_i};
    if (valid_i) write_q <= write_q + 1'b1;
    if (valid_q[Cycles-2]) read_q <= read_q + 1'b1;
    if (!rst_ni) {valid_q, write_q, read_q} <= '0;
  end
endmodule
