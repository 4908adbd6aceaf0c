// The arithmetic of AES and GHASH. Verilator compiles each marked function once instead of once an instance.
package esp_math_pkg;
  // FIPS 197 5.1.1, from 0 up.
  localparam logic [2047:0] Sbox = {
    256'h637c777b_f26b6fc5_3001672b_fed7ab76_ca82c97d_fa5947f0_add4a2af_9ca472c0,
    256'hb7fd9326_363ff7cc_34a5e5f1_71d83115_04c723c3_1896059a_071280e2_eb27b275,
    256'h09832c1a_1b6e5aa0_523bd6b3_29e32f84_53d100ed_20fcb15b_6acbbe39_4a4c58cf,
    256'hd0efaafb_434d3385_45f9027f_503c9fa8_51a3408f_929d38f5_bcb6da21_10fff3d2,
    256'hcd0c13ec_5f974417_c4a77e3d_645d1973_60814fdc_222a9088_46eeb814_de5e0bdb,
    256'he0323a0a_4906245c_c2d3ac62_9195e479_e7c8376d_8dd54ea9_6c56f4ea_657aae08,
    256'hba78252e_1ca6b4c6_e8dd741f_4bbd8b8a_703eb566_4803f60e_613557b9_86c11d9e,
    256'he1f89811_69d98e94_9b1e87e9_ce5528df_8ca1890d_bfe64268_41992d0f_b054bb16
  };

  // Choosing a word and then a byte of it simulates without a branch.
  function automatic logic [31:0] sub_word(input logic [31:0] word);
    /* verilator no_inline_task */
    logic [31:0] four;
    for (int i = 0; i < 32; i += 8) begin
      four = Sbox[{~word[i+2+:6], 5'b0}+:32];
      sub_word[i+:8] = four[{~word[i+:2], 3'b0}+:8];
    end
  endfunction

  // FIPS 197 5.1.3
  function automatic logic [31:0] mix_column(input logic [31:0] column);
    /* verilator no_inline_task */
    logic [31:0] next, sum, carries;
    next = {column[7:0], column[31:8]};
    sum = column ^ next;
    carries = (sum >> 7) & 32'h01010101;
    mix_column = next ^ {sum[15:0], sum[31:16]} ^ ((sum << 1) & 32'hFEFEFEFE)
        ^ carries ^ (carries << 1) ^ (carries << 3) ^ (carries << 4);
  endfunction

  // Sums of 3 terms, then of 6, then of 2: each fits a six-input LUT, and synthesis does not balance XOR chains.
  function automatic logic [63:0] clmul(input logic [31:0] a, input logic [31:0] b);
    /* verilator no_inline_task */
    logic [63:0] three, eighteen;
    logic [35:0] bits;
    bits = {4'b0, a};
    clmul = '0;
    for (int i = 0; i < 36; i += 18) begin
      eighteen = '0;
      for (int j = 0; j < 18; j += 3) begin
        three = '0;
        for (int k = 0; k < 3; k++) three = three ^ (({32'b0, b} << (i + j + k)) & {64{bits[i+j+k]}});
        eighteen = eighteen ^ three;
      end
      clmul = clmul ^ eighteen;
    end
  endfunction

  // GCM puts x^0 in the top bit of byte 0. With each byte mirrored, bit i is x^i.
  function automatic logic [63:0] mirror(input logic [63:0] bytes);
    /* verilator no_inline_task */
    logic [63:0] pairs, nibbles;
    pairs = ((bytes >> 1) & {8{8'h55}}) | ((bytes << 1) & {8{8'hAA}});
    nibbles = ((pairs >> 2) & {8{8'h33}}) | ((pairs << 2) & {8{8'hCC}});
    mirror = ((nibbles >> 4) & {8{8'h0F}}) | ((nibbles << 4) & {8{8'hF0}});
  endfunction
endpackage
