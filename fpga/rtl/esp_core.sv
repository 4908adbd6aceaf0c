// Inline ESP between one QDMA function and one CMAC port of the OpenNIC shell's 250 MHz user box.
//
// The shell keeps an incoming tkeep consistent with tuser_size, so only the size is taken.
module esp_core #(
  parameter int Function = 0,
  parameter int Port = 0
) (
  input  logic         axis_clk_i,
  input  logic         axil_clk_i,
  input  logic         rst_ni,
  output logic         rst_done_o,

  input  logic         axil_awvalid_i,
  input  logic [31:0]  axil_awaddr_i,
  output logic         axil_awready_o,
  input  logic         axil_wvalid_i,
  input  logic [31:0]  axil_wdata_i,
  output logic         axil_wready_o,
  output logic         axil_bvalid_o,
  output logic [1:0]   axil_bresp_o,
  input  logic         axil_bready_i,
  input  logic         axil_arvalid_i,
  input  logic [31:0]  axil_araddr_i,
  output logic         axil_arready_o,
  output logic         axil_rvalid_o,
  output logic [31:0]  axil_rdata_o,
  output logic [1:0]   axil_rresp_o,
  input  logic         axil_rready_i,

  // From the host
  input  logic         h2c_tvalid_i,
  input  logic [511:0] h2c_tdata_i,
  input  logic         h2c_tlast_i,
  input  logic [15:0]  h2c_tuser_size_i,
  output logic         h2c_tready_o,

  // To the wire
  output logic         tx_tvalid_o,
  output logic [511:0] tx_tdata_o,
  output logic [63:0]  tx_tkeep_o,
  output logic         tx_tlast_o,
  output logic [15:0]  tx_tuser_size_o,
  output logic [15:0]  tx_tuser_src_o,
  output logic [15:0]  tx_tuser_dst_o,
  input  logic         tx_tready_i,

  // From the wire
  input  logic         rx_tvalid_i,
  input  logic [511:0] rx_tdata_i,
  input  logic         rx_tlast_i,
  input  logic [15:0]  rx_tuser_size_i,
  output logic         rx_tready_o,

  // To the host
  output logic         c2h_tvalid_o,
  output logic [511:0] c2h_tdata_o,
  output logic [63:0]  c2h_tkeep_o,
  output logic         c2h_tlast_o,
  output logic [15:0]  c2h_tuser_size_o,
  output logic [15:0]  c2h_tuser_src_o,
  output logic [15:0]  c2h_tuser_dst_o,
  input  logic         c2h_tready_i
);
  localparam logic [15:0] HostBit = 16'd1 << Function;
  localparam logic [15:0] WireBit = 16'd1 << (6 + Port);

  assign {tx_tuser_src_o, tx_tuser_dst_o} = {HostBit, WireBit};
  assign {c2h_tuser_src_o, c2h_tuser_dst_o} = {WireBit, HostBit};
  assign {axil_bresp_o, axil_rresp_o} = '0;

  logic [1:0] idle;
  logic hold, rst_n, wiping;

  esp_reset u_reset (.clk_i(axis_clk_i), .request_ni(rst_ni), .idle_i(&idle), .hold_o(hold), .rst_no(rst_n));

  // Only a reset lowers it, not the host's wipe.
  logic done_q = 1'b0;
  (* ASYNC_REG = "TRUE" *) logic [1:0] done_sync_q = '0;
  always_ff @(posedge axis_clk_i) done_q <= !hold && rst_n && (done_q || !wiping);
  always_ff @(posedge axil_clk_i) done_sync_q <= {done_sync_q[0], done_q};
  assign rst_done_o = done_sync_q[1];

  logic [31:0] wdata, rdata;
  logic [11:2] address;
  logic write, read;

  esp_axil u_axil (
    .axil_clk_i, .awvalid_i(axil_awvalid_i), .awaddr_i(axil_awaddr_i[11:2]), .awready_o(axil_awready_o),
    .wvalid_i(axil_wvalid_i), .wdata_i(axil_wdata_i), .wready_o(axil_wready_o),
    .bvalid_o(axil_bvalid_o), .bready_i(axil_bready_i),
    .arvalid_i(axil_arvalid_i), .araddr_i(axil_araddr_i[11:2]), .arready_o(axil_arready_o),
    .rvalid_o(axil_rvalid_o), .rdata_o(axil_rdata_o), .rready_i(axil_rready_i),
    .clk_i(axis_clk_i), .write_o(write), .read_o(read), .address_o(address), .wdata_o(wdata), .rdata_i(rdata)
  );

  logic [1023:0] staging;
  logic [esp_pkg::SlotBits-1:0] target;
  logic [esp_pkg::Ways-1:0] write_index;
  logic [31:0] signature;
  logic [9:0] events;
  logic [1:0] write_sa, test, test_taken, test_valid, test_done;
  logic set_top;

  esp_registers u_registers (
    .clk_i(axis_clk_i), .rst_ni(rst_n), .write_i(write), .read_i(read), .address_i(address), .wdata_i(wdata),
    .rdata_o(rdata), .wiping_o(wiping), .staging_o(staging), .target_o(target), .write_sa_o(write_sa),
    .write_index_o(write_index), .set_top_o(set_top), .test_o(test), .test_taken_i(|test_taken),
    .test_done_i(|test_done), .signature_i(signature), .events_i(events)
  );

  esp_lane #(.Inbound(1'b0)) u_outbound (
    .clk_i(axis_clk_i), .rst_ni(rst_n), .enable_i(!wiping), .hold_i(hold), .idle_o(idle[0]),
    .valid_i(h2c_tvalid_i), .data_i(h2c_tdata_i), .last_i(h2c_tlast_i), .size_i(h2c_tuser_size_i),
    .ready_o(h2c_tready_o),
    .valid_o(tx_tvalid_o), .data_o(tx_tdata_o), .keep_o(tx_tkeep_o), .last_o(tx_tlast_o), .size_o(tx_tuser_size_o),
    .ready_i(tx_tready_i),
    .staging_i(staging), .address_i(target), .write_sa_i(write_sa[0]), .write_index_i(4'b0), .set_top_i(1'b0),
    .test_i(test[0]), .test_taken_o(test_taken[0]), .test_valid_o(test_valid[0]), .test_done_o(test_done[0]),
    .events_o(events[4:0])
  );

  esp_lane #(.Inbound(1'b1)) u_inbound (
    .clk_i(axis_clk_i), .rst_ni(rst_n), .enable_i(!wiping), .hold_i(hold), .idle_o(idle[1]),
    .valid_i(rx_tvalid_i), .data_i(rx_tdata_i), .last_i(rx_tlast_i), .size_i(rx_tuser_size_i), .ready_o(rx_tready_o),
    .valid_o(c2h_tvalid_o), .data_o(c2h_tdata_o), .keep_o(c2h_tkeep_o), .last_o(c2h_tlast_o),
    .size_o(c2h_tuser_size_o), .ready_i(c2h_tready_i),
    .staging_i(staging), .address_i(target), .write_sa_i(write_sa[1]), .write_index_i(write_index), .set_top_i(set_top),
    .test_i(test[1]), .test_taken_o(test_taken[1]), .test_valid_o(test_valid[1]), .test_done_o(test_done[1]),
    .events_o(events[9:5])
  );

  esp_signature u_signature (
    .clk_i(axis_clk_i), .clear_i(|test || !rst_n), .valid_i(|test_valid),
    .data_i(test_valid[0] ? tx_tdata_o : c2h_tdata_o), .signature_o(signature)
  );

  // The box's address map decodes the upper bits.
  logic unused_address;
  assign unused_address = ^{axil_awaddr_i[31:12], axil_awaddr_i[1:0], axil_araddr_i[31:12], axil_araddr_i[1:0]};
endmodule
