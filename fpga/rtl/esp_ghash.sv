// GHASH over a frame's AAD, cipher text and lengths, four blocks a cycle.
//
// The text is shifted so that the lengths fall in the last of the four lanes. Leading zero blocks change nothing,
// so each lane has one fixed power of H. The lengths may fall behind the frame's end: one empty beat must follow it.
module esp_ghash (
  input  logic         clk_i,
  input  logic         valid_i,
  input  logic [7:0]   beat_i,
  input  logic [511:0] text_i,    // zero outside the payload
  input  logic [6:0]   esp_at_i,
  input  logic [13:0]  size_i,
  input  logic [95:0]  aad_i,
  input  logic         esn_i,
  input  logic [511:0] powers_i,  // H to H^4, three cycles behind the other inputs
  output logic [127:0] hash_o     // five cycles behind them
);
  function automatic logic [127:0] mirror(input logic [127:0] block);
    mirror = {esp_math_pkg::mirror(block[127:64]), esp_math_pkg::mirror(block[63:0])};
  endfunction

  logic [4:1] valid_q, first_q;

  // Cycle 1: where the block of the lengths ends.
  logic [511:0] text_q;
  logic [511:16] previous_q;
  logic [7:0] beat_q;
  logic [13:2] end_q;
  logic [6:2] esp_at_q;
  logic [13:0] length_q;
  logic [95:0] aad_q;
  logic esn_q;
  logic [3:2] padding;
  assign padding = esp_at_i[3:2] - size_i[3:2];

  always_ff @(posedge clk_i) begin
    valid_q <= {valid_q[3:2], valid_q[1] && beat_q <= end_q[13:6], valid_i};
    first_q <= {first_q[3:1], beat_i == '0};
    if (valid_i) begin
      text_q <= text_i;
      previous_q <= beat_i == '0 ? '0 : text_q[511:16];
      end_q <= size_i[13:2] + {10'b0, padding};
      length_q <= size_i - {7'b0, esp_at_i} - 14'd32;
      {beat_q, esp_at_q, aad_q, esn_q} <= {beat_i, esp_at_i[6:2], aad_i, esn_i};
    end
  end

  // Cycle 2: the 64 bytes that end at that offset in this beat.
  logic [511:0] window_q;
  logic [3:0] aad_lane_q;
  logic [16:0] text_bits_q;
  logic [95:0] later_aad_q;
  logic last_q, later_esn_q;
  logic [7:2] aad_at;
  assign aad_at = {1'b0, esp_at_q} + 6'd16 - {2'b0, end_q[5:2]};

  function automatic logic [511:0] window(input logic [991:0] both, input logic [3:0] words);
    logic [607:0] coarse;
    coarse = words[3] ? (words[2] ? both[991:384] : both[863:256]) : (words[2] ? both[735:128] : both[607:0]);
    window = words[1] ? (words[0] ? coarse[607:96] : coarse[575:64]) : (words[0] ? coarse[543:32] : coarse[511:0]);
  endfunction

  always_ff @(posedge clk_i) begin
    if (valid_q[1]) begin
      window_q <= window({text_q[495:0], previous_q}, end_q[5:2]);
      aad_lane_q <= {3'b0, beat_q == {6'b0, aad_at[7:6]}} << aad_at[5:4];
      last_q <= beat_q == end_q[13:6];
      {text_bits_q, later_aad_q, later_esn_q} <= {length_q, 3'b0, aad_q, esn_q};
    end
  end

  // Cycles 3 and 4: AAD and lengths join the text, and all lanes but the first are multiplied.
  logic [127:0] lengths;
  assign lengths = {text_bits_q[7:0], text_bits_q[15:8], 7'b0, text_bits_q[16], 40'b0,
                    later_esn_q ? 8'd96 : 8'd64, 56'b0};

  for (genvar lane = 0; lane < 4; lane++) begin : g_lane
    logic [127:0] block_q, term;

    always_ff @(posedge clk_i) begin
      if (valid_q[2]) begin
        block_q <= mirror(window_q[128*lane+:128] | (aad_lane_q[lane] ? {32'b0, later_aad_q} : '0)
            | (lane == 3 && last_q ? lengths : '0));
      end
    end

    if (lane == 0) begin : g_wait
      always_ff @(posedge clk_i) begin
        if (valid_q[3]) term <= block_q;
      end
    end else begin : g_multiply
      esp_gf_multiply u_multiply (
        .clk_i, .valid_i(valid_q[3]), .a_i(block_q), .b_i(mirror(powers_i[128*(3-lane)+:128])), .c_i(128'b0),
        .result_o(term)
      );
    end
  end

  // Cycle 5, the only loop: Y = (Y + X0) H^4 + X1 H^3 + X2 H^2 + X3 H.
  logic [127:0] fourth_power_q, sum;

  always_ff @(posedge clk_i) begin
    if (valid_q[3]) fourth_power_q <= mirror(powers_i[511:384]);
  end

  esp_gf_multiply u_accumulate (
    .clk_i, .valid_i(valid_q[4]), .a_i((first_q[4] ? 128'b0 : sum) ^ g_lane[0].term), .b_i(fourth_power_q),
    .c_i(g_lane[1].term ^ g_lane[2].term ^ g_lane[3].term), .result_o(sum)
  );

  assign hash_o = mirror(sum);

  logic unused_alignment;
  assign unused_alignment = ^aad_at[3:2];
endmodule
