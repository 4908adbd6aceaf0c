// Turns a request for a reset into one that falls between outgoing frames. A frame cut short would run on into the
// next one, and inbound that would put bytes from the wire under a mark that says "opened".
module esp_reset (
  input  logic clk_i,
  input  logic request_ni,  // from any clock domain
  input  logic idle_i,
  output logic hold_o,
  output logic rst_no
);
  // The initial values reset the core when the FPGA is configured.
  (* ASYNC_REG = "TRUE" *) logic [1:0] request_nq = '0;
  logic hold_q = 1'b1;
  logic rst_nq = 1'b0;

  always_ff @(posedge clk_i) begin
    request_nq <= {request_nq[0], request_ni};
    hold_q <= !request_nq[1] || (hold_q && rst_nq);
    rst_nq <= !(hold_q && (idle_i || !rst_nq));
  end

  assign hold_o = hold_q;
  assign rst_no = rst_nq;
endmodule
