// Encrypts four blocks a cycle under a key that may change every cycle, in 15 cycles. AES-128 skips the first four of
// the 14 rounds, so both key sizes end in the same one.
module esp_aes (
  input  logic         clk_i,
  input  logic         valid_i,
  input  logic         aes256_i,
  input  logic [255:0] key_i,
  input  logic [511:0] blocks_i,
  output logic [511:0] blocks_o
);
  localparam int Rounds = 14;
  localparam int Skipped = 4;
  localparam logic [87:0] Constants = 88'h36_1B_80_40_20_10_08_04_02_01_00;

  logic [Rounds-1:0] valid_q, aes256_q;
  logic [511:0] first_q;
  logic [255:0] key_q;

  always_ff @(posedge clk_i) begin
    valid_q <= {valid_q[Rounds-2:0], valid_i};
    aes256_q <= {aes256_q[Rounds-2:0], aes256_i};
    if (valid_i) begin
      first_q <= blocks_i ^ {4{key_i[127:0]}};
      key_q <= {aes256_i ? key_i[255:128] : key_i[127:0], key_i[127:0]};
    end
  end

  for (genvar r = 0; r < Rounds; r++) begin : g_round
    logic [511:0] state, result;
    logic [127:0] older_key, key;

    if (r == 0) begin : g_first
      assign state = first_q;
      assign {key, older_key} = key_q;
    end else begin : g_later
      localparam int Step256 = r % 2 == 1 ? (r + 1) / 2 : 0;
      localparam int Step128 = r < Skipped ? 0 : r - Skipped + 1;

      assign state = g_round[r-1].result;
      esp_aes_key_step u_key (
        .clk_i, .valid_i(valid_q[r-1]), .aes256_i(aes256_q[r-1]), .skip_i(r < Skipped && !aes256_q[r-1]),
        .constant_i(aes256_q[r-1] ? Constants[8*Step256+:8] : Constants[8*Step128+:8]),
        .rotate_i(Step256 != 0 || !aes256_q[r-1]),
        .older_i(g_round[r-1].older_key), .newer_i(g_round[r-1].key), .older_o(older_key), .newer_o(key)
      );
    end

    for (genvar c = 0; c < 16; c++) begin : g_column
      localparam int Block = 128 * (c / 4);

      esp_aes_column #(.Last(r == Rounds - 1), .MaySkip(r < Skipped)) u_column (
        .clk_i, .valid_i(valid_q[r]), .skip_i(!aes256_q[r]), .unshifted_i(state[32*c+:32]),
        .shifted_i({state[Block+32*((c+3)%4)+24+:8], state[Block+32*((c+2)%4)+16+:8],
                    state[Block+32*((c+1)%4)+8+:8], state[32*c+:8]}),
        .key_i(key[32*(c%4)+:32]), .column_o(result[32*c+:32])
      );
    end
  end

  logic unused_key;
  assign unused_key = ^g_round[Rounds-1].older_key;
  assign blocks_o = g_round[Rounds-1].result;
endmodule
