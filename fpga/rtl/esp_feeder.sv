// Holds frames until their SAs are known, and feeds them to the cipher while the sender has room.
module esp_feeder (
  input  logic              clk_i,
  input  logic              rst_ni,

  input  logic              push_i,
  input  logic [511:0]      data_i,
  input  logic              job_i,
  input  esp_pkg::frame_t   frame_i,
  input  esp_pkg::secrets_t secrets_i,
  output logic              room_o,

  input  logic              room_i,
  output logic              valid_o,
  output logic              last_o,
  output logic              store_o,
  output logic [7:0]        beat_o,
  output logic [511:0]      data_o,
  output esp_pkg::frame_t   frame_o,
  output esp_pkg::secrets_t secrets_o
);
  logic [7:0] next_q;
  logic [2:0] action;
  logic data_room, job_room, unused_data_valid, job_valid, extra_q, ciphers, ends;

  // A job follows its frame's last beat, so the beats of a waiting job are all here.
  esp_fifo #(.Width(512), .AddressBits(9), .Margin(8)) u_data (
    .clk_i, .rst_ni, .push_i, .data_i, .room_o(data_room),
    .valid_o(unused_data_valid), .data_o, .pop_i(valid_o && !extra_q)
  );

  // The margin covers the frames in the parser and the lookup: one in three cycles, for 18 cycles.
  esp_fifo #(.Width(esp_pkg::FrameBits + esp_pkg::SecretsBits), .AddressBits(5), .Margin(10)) u_jobs (
    .clk_i, .rst_ni, .push_i(job_i), .data_i({frame_i, secrets_i}), .room_o(job_room),
    .valid_o(job_valid), .data_o({frame_o, secrets_o}), .pop_i(valid_o && last_o)
  );

  assign room_o = data_room && job_room;
  assign action = frame_o.action;
  assign ciphers = action == esp_pkg::Cipher;
  assign ends = next_q == frame_o.beats;
  assign valid_o = job_valid && room_i;
  // GHASH needs an empty beat behind a frame.
  assign last_o = extra_q || (ends && !ciphers);
  assign store_o = !extra_q && !action[2];

  always_ff @(posedge clk_i) begin
    if (valid_o) {beat_o, next_q, extra_q} <= {next_q, next_q + 8'd1, ends};
    if (!rst_ni || (valid_o && last_o)) {beat_o, next_q, extra_q} <= {8'd0, 8'd1, 1'b0};
  end
endmodule
