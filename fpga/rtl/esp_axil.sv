// An AXI4-Lite slave that hands one access at a time to the core's clock.
//
// It has no reset: an access that met one would never be answered, and would hang the host's bus.
module esp_axil (
  input  logic        axil_clk_i,
  input  logic        awvalid_i,
  input  logic [11:2] awaddr_i,
  output logic        awready_o,
  input  logic        wvalid_i,
  input  logic [31:0] wdata_i,
  output logic        wready_o,
  output logic        bvalid_o,
  input  logic        bready_i,
  input  logic        arvalid_i,
  input  logic [11:2] araddr_i,
  output logic        arready_o,
  output logic        rvalid_o,
  output logic [31:0] rdata_o,
  input  logic        rready_i,

  input  logic        clk_i,
  output logic        write_o,
  output logic        read_o,
  output logic [11:2] address_o,
  output logic [31:0] wdata_o,
  input  logic [31:0] rdata_i   // from the cycle after read_o until the next read
);
  // A toggle crosses each way. Address and data stand still meanwhile, so they need no synchronizer.
  logic request_q = 1'b0;
  logic answer_q = 1'b0;
  (* ASYNC_REG = "TRUE" *) logic [1:0] requested_q = '0;
  (* ASYNC_REG = "TRUE" *) logic [1:0] answered_q = '0;
  logic busy_q = 1'b0;
  logic replying_q = 1'b0;
  logic writes_q, take_write, take_read;

  assign take_write = !busy_q && awvalid_i && wvalid_i;
  assign take_read = !busy_q && arvalid_i && !take_write;
  assign {awready_o, wready_o, arready_o} = {take_write, take_write, take_read};
  assign bvalid_o = replying_q && writes_q;
  assign rvalid_o = replying_q && !writes_q;

  always_ff @(posedge axil_clk_i) begin
    answered_q <= {answered_q[0], answer_q};
    if (take_write || take_read) begin
      address_o <= take_write ? awaddr_i : araddr_i;
      {wdata_o, writes_q, busy_q, request_q} <= {wdata_i, take_write, 1'b1, !request_q};
    end else if (replying_q) begin
      if (writes_q ? bready_i : rready_i) {busy_q, replying_q} <= '0;
    end else if (busy_q && answered_q[1] == request_q) begin
      {rdata_o, replying_q} <= {rdata_i, 1'b1};
    end
  end

  assign write_o = requested_q[1] != answer_q && writes_q;
  assign read_o = requested_q[1] != answer_q && !writes_q;

  always_ff @(posedge clk_i) {answer_q, requested_q} <= {requested_q, request_q};
endmodule
