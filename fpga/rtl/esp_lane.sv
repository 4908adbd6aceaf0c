// One direction, in the order that a frame travels.
module esp_lane #(
  parameter bit Inbound = 0
) (
  input  logic                         clk_i,
  input  logic                         rst_ni,
  input  logic                         enable_i,
  input  logic                         hold_i,
  output logic                         idle_o,

  input  logic                         valid_i,
  input  logic [511:0]                 data_i,
  input  logic                         last_i,
  input  logic [15:0]                  size_i,
  output logic                         ready_o,

  output logic                         valid_o,
  output logic [511:0]                 data_o,
  output logic [63:0]                  keep_o,
  output logic                         last_o,
  output logic [15:0]                  size_o,
  input  logic                         ready_i,

  // The host's commands; the last two are for the inbound lane.
  input  logic [1023:0]                staging_i,
  input  logic [esp_pkg::SlotBits-1:0] address_i,
  input  logic                         write_sa_i,
  input  logic [esp_pkg::Ways-1:0]     write_index_i,
  input  logic                         set_top_i,

  input  logic                         test_i,
  output logic                         test_taken_o,
  output logic                         test_valid_o,
  output logic                         test_done_o,

  // One pulse a frame, in the order of the counters.
  output logic [4:0]                   events_o
);
  logic [1023:0] head;
  logic [511:0] received_data;
  logic [13:0] size;
  logic [7:0] beats;
  logic feeder_room, push, received, broken, test;

  esp_receiver #(
    .MaxSize(esp_pkg::MaxFrameBytes + (Inbound ? 0 : esp_pkg::MarkBytes)),
    .TestSize(110 + (Inbound ? 0 : esp_pkg::MarkBytes))
  ) u_receiver (
    .clk_i, .rst_ni, .valid_i, .data_i, .last_i, .size_i, .ready_o, .test_i, .test_frame_i(staging_i), .test_taken_o,
    .room_i(feeder_room && enable_i), .push_o(push), .data_o(received_data),
    .done_o(received), .head_o(head), .size_o(size), .beats_o(beats), .broken_o(broken), .test_o(test)
  );

  esp_pkg::frame_t parsed_frame;
  logic [127:0] source, destination;
  logic [63:0] parsed_iv;
  logic [31:0] parsed_spi;
  logic [15:0] parsed_port;
  logic parsed, ipv6;

  esp_parser #(.Inbound(Inbound)) u_parser (
    .clk_i, .rst_ni, .valid_i(received), .head_i(head), .size_i(size), .beats_i(beats), .broken_i(broken),
    .test_i(test), .valid_o(parsed), .frame_o(parsed_frame), .spi_o(parsed_spi), .iv_o(parsed_iv),
    .udp_port_o(parsed_port), .ipv6_o(ipv6), .source_o(source), .destination_o(destination)
  );

  esp_pkg::frame_t located_frame, done_frame;
  logic [63:0] iv;
  logic [31:0] spi, behind, low, high;
  logic [15:0] udp_port;
  logic located, done, authentic;

  if (Inbound) begin : g_lookup
    esp_lookup u_lookup (
      .clk_i, .rst_ni, .write_i(write_index_i), .row_i(address_i[esp_pkg::RowBits-1:0]), .entry_i(staging_i[319:0]),
      .valid_i(parsed), .frame_i(parsed_frame), .spi_i(parsed_spi), .iv_i(parsed_iv), .udp_port_i(parsed_port),
      .ipv6_i(ipv6), .destination_i(destination), .source_i(source),
      .valid_o(located), .frame_o(located_frame), .spi_o(spi), .iv_o(iv), .udp_port_o(udp_port)
    );

    esp_esn u_esn (
      .clk_i, .rst_ni, .set_i(write_sa_i || set_top_i), .set_slot_i(address_i),
      .set_generation_i(staging_i[351:320]), .set_top_i(staging_i[511:448]),
      .read_i(located), .read_slot_i(located_frame.slot), .behind_i(behind), .low_i(low), .high_o(high),
      .seen_i(done && authentic), .seen_slot_i(done_frame.slot), .seen_generation_i(done_frame.generation),
      .seen_number_i({done_frame.seq_high, done_frame.seq_low})
    );
  end else begin : g_marked
    assign {located, iv, spi, udp_port, high} = {parsed, parsed_iv, parsed_spi, parsed_port, 32'b0};
    assign located_frame = parsed_frame;

    logic unused_inbound;
    assign unused_inbound = ^{write_index_i, set_top_i, source, destination, ipv6, behind, low};
  end

  esp_pkg::frame_t job_frame, fed_frame;
  esp_pkg::secrets_t job_secrets, fed_secrets;
  logic job;

  esp_sa_table #(.Inbound(Inbound)) u_sas (
    .clk_i, .rst_ni, .write_i(write_sa_i), .write_slot_i(address_i), .record_i(staging_i),
    .valid_i(located), .frame_i(located_frame), .spi_i(spi), .iv_i(iv), .udp_port_i(udp_port),
    .behind_o(behind), .low_o(low), .high_i(high), .valid_o(job), .frame_o(job_frame), .secrets_o(job_secrets)
  );

  logic [511:0] fed_data, ciphered_data, stream;
  logic [127:0] tag;
  logic [7:0] fed_beat;
  logic sender_room, fed, fed_last, fed_store, store;

  esp_feeder u_feeder (
    .clk_i, .rst_ni, .push_i(push), .data_i(received_data), .job_i(job), .frame_i(job_frame), .secrets_i(job_secrets),
    .room_o(feeder_room), .room_i(sender_room), .valid_o(fed), .last_o(fed_last), .store_o(fed_store),
    .beat_o(fed_beat), .data_o(fed_data), .frame_o(fed_frame), .secrets_o(fed_secrets)
  );

  esp_gcm u_gcm (
    .clk_i, .rst_ni, .decrypt_i(Inbound), .valid_i(fed), .last_i(fed_last), .store_i(fed_store), .beat_i(fed_beat),
    .data_i(fed_data), .frame_i(fed_frame), .secrets_i(fed_secrets),
    .store_o(store), .data_o(ciphered_data), .stream_o(stream),
    .done_o(done), .frame_o(done_frame), .tag_o(tag), .authentic_o(authentic)
  );

  logic [2:0] action;
  assign action = done_frame.action;

  esp_sender #(.Inbound(Inbound)) u_sender (
    .clk_i, .rst_ni, .store_i(store), .data_i(ciphered_data), .stream_i(stream), .verdict_i(done && !action[2]),
    .frame_i(done_frame), .tag_i(tag), .authentic_i(authentic), .room_o(sender_room), .hold_i, .idle_o,
    .valid_o, .test_valid_o, .data_o, .keep_o, .last_o, .size_o, .ready_i
  );

  assign test_done_o = (test_valid_o && last_o) || (done && done_frame.test && action[2]);

  always_ff @(posedge clk_i) begin
    events_o[0] <= Inbound ? authentic : action == esp_pkg::Cipher;
    events_o[1] <= action == esp_pkg::Pass;
    events_o[2] <= Inbound ? action == esp_pkg::Cipher && !authentic : action == esp_pkg::DropNoSa;
    events_o[3] <= action == (Inbound ? esp_pkg::Escape : esp_pkg::DropMalformed);
    events_o[4] <= action == esp_pkg::DropBroken;
    if (!rst_ni || !done || done_frame.test) events_o <= '0;
  end
endmodule
