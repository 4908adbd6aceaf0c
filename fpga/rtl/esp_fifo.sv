// A first-word-fall-through queue. Pipelines that cannot stall feed it, so room_o falls Margin entries early.
module esp_fifo #(
  parameter int Width = 1,
  parameter int AddressBits = 2,
  parameter int Margin = 1
) (
  input  logic             clk_i,
  input  logic             rst_ni,
  input  logic             push_i,
  input  logic [Width-1:0] data_i,
  output logic             room_o,
  output logic             valid_o,
  output logic [Width-1:0] data_o,
  input  logic             pop_i
);
  localparam int Limit = 2 ** AddressBits - Margin;

  logic [AddressBits-1:0] write_q, read_q, used;
  logic load;

  assign used = write_q - read_q;
  assign load = write_q != read_q && (!valid_o || pop_i);

  esp_ram #(.Width(Width), .AddressBits(AddressBits)) u_ram (
    .clk_i, .write_i(push_i), .write_address_i(write_q), .data_i, .read_i(load), .read_address_i(read_q), .data_o
  );

  always_ff @(posedge clk_i) begin
    if (push_i) write_q <= write_q + 1'b1;
    if (load) read_q <= read_q + 1'b1;
    valid_o <= load || (valid_o && !pop_i);
    room_o <= used < Limit[AddressBits-1:0];
    if (!rst_ni) {write_q, read_q, valid_o, room_o} <= '0;
  end
endmodule
