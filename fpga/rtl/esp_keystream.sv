// AES-CTR's key stream, laid where the frame has its payload, so that the frame itself need not move.
//
// The ESP header with its IV is block 0. Its counter is 1, which gives the mask of the tag.
module esp_keystream (
  input  logic         clk_i,
  input  logic         valid_i,
  input  logic [7:0]   beat_i,
  input  logic [6:4]   esp_at_i,
  input  logic         aes256_i,
  input  logic [255:0] key_i,
  input  logic [95:0]  nonce_i,

  // The same beat 15 cycles later.
  input  logic         late_valid_i,
  input  logic [7:0]   late_beat_i,
  input  logic [6:2]   late_esp_at_i,
  output logic [511:0] stream_o,    // meaningless outside the payload
  output logic [127:0] tag_mask_o   // from the cycle after the header's beat
);
  logic [511:0] counters, blocks;
  logic [127:16] carried_q;

  for (genvar lane = 0; lane < 4; lane++) begin : g_lane
    localparam logic [9:0] First = lane + 1;
    logic [9:0] count;
    assign count = {beat_i, 2'b0} + First - {7'b0, esp_at_i};
    assign counters[128*lane+:128] = {count[7:0], 6'b0, count[9:8], 16'b0, nonce_i};
  end

  esp_aes u_aes (.clk_i, .valid_i, .aes256_i, .key_i, .blocks_i(counters), .blocks_o(blocks));

  always_ff @(posedge clk_i) begin
    if (late_valid_i) begin
      carried_q <= blocks[511:400];
      if (late_beat_i == {7'b0, late_esp_at_i[6]}) tag_mask_o <= blocks[{late_esp_at_i[5:4], 7'b0}+:128];
    end
  end

  // Blocks start 2, 6, 10 or 14 bytes into a lane.
  always_comb begin
    unique case (late_esp_at_i[3:2])
      2'd0: stream_o = {blocks[495:0], carried_q[127:112]};
      2'd1: stream_o = {blocks[463:0], carried_q[127:80]};
      2'd2: stream_o = {blocks[431:0], carried_q[127:48]};
      2'd3: stream_o = {blocks[399:0], carried_q[127:16]};
    endcase
  end
endmodule
