// Takes frames from the stream, or a test frame from the staging registers, and reports each once it is whole.
//
// A frame whose beats do not add up to its size is broken. After a reset, this is what keeps the rest of a half-taken
// frame, which may be plain text without its mark, from passing as a frame of its own.
module esp_receiver #(
  parameter int MaxSize = 64,
  parameter int TestSize = 128
) (
  input  logic          clk_i,
  input  logic          rst_ni,

  input  logic          valid_i,
  input  logic [511:0]  data_i,
  input  logic          last_i,
  input  logic [15:0]   size_i,
  output logic          ready_o,

  input  logic          test_i,  // held until test_taken_o
  input  logic [1023:0] test_frame_i,
  output logic          test_taken_o,

  input  logic          room_i,
  output logic          push_o,
  output logic [511:0]  data_o,

  // At least three cycles apart, which the SA lookup needs.
  output logic          done_o,
  output logic [1023:0] head_o,
  output logic [13:0]   size_o,
  output logic [7:0]    beats_o,
  output logic          broken_o,
  output logic          test_o
);
  localparam int MaxBeats = (MaxSize + 63) / 64;

  logic [511:0] data;
  logic [15:0] size, last_byte;
  logic [7:0] beat_q;
  logic [1:0] pause_q;
  logic testing_q, open, take, last, fits;

  assign open = room_i && !(last && pause_q[0]);
  assign ready_o = open && !testing_q;
  assign take = open && (testing_q || valid_i);
  assign data = !testing_q ? data_i : beat_q[0] ? test_frame_i[1023:512] : test_frame_i[511:0];
  assign last = testing_q ? beat_q[0] : last_i;
  assign size = testing_q ? TestSize[15:0] : size_i;
  assign last_byte = size - 16'd1;
  assign fits = beat_q != MaxBeats[7:0];
  assign test_taken_o = take && last && testing_q;

  always_ff @(posedge clk_i) begin
    push_o <= take && fits;
    done_o <= take && last;
    pause_q <= take && last ? 2'b11 : pause_q >> 1;
    if (take ? last : beat_q == '0 && !testing_q) testing_q <= test_i && !testing_q;
    if (take) begin
      data_o <= data;
      if (beat_q == 8'd0) head_o[511:0] <= data;
      if (beat_q == 8'd1) head_o[1023:512] <= data;
      beat_q <= last ? '0 : beat_q + {7'b0, fits};
      size_o <= size[13:0];
      beats_o <= beat_q + {7'b0, fits};
      broken_o <= size > MaxSize[15:0] || last_byte[15:6] != {2'b0, beat_q};
      test_o <= testing_q;
    end
    if (!rst_ni) {push_o, done_o, pause_q, testing_q, beat_q} <= '0;
  end

  logic unused_bytes;
  assign unused_bytes = ^last_byte[5:0];
endmodule
