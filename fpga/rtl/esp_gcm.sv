// AES-GCM as RFC 4106 has it, on a beat a cycle. It never stalls. Frames that need no cipher go through it too, which
// keeps the order.
module esp_gcm (
  input  logic              clk_i,
  input  logic              rst_ni,
  input  logic              decrypt_i,

  input  logic              valid_i,
  input  logic              last_i,
  input  logic              store_i,
  input  logic [7:0]        beat_i,
  input  logic [511:0]      data_i,
  input  esp_pkg::frame_t   frame_i,
  input  esp_pkg::secrets_t secrets_i,

  // After 16 cycles: the beat as it came, and what to XOR it with.
  output logic              store_o,
  output logic [511:0]      data_o,
  output logic [511:0]      stream_o,

  // 23 cycles after the last beat. Byte i of the tag belongs where the frame's offset is i modulo 16.
  output logic              done_o,
  output esp_pkg::frame_t   frame_o,
  output logic [127:0]      tag_o,
  output logic              authentic_o
);
  function automatic logic [31:0] swap(input logic [31:0] word);
    swap = {word[7:0], word[15:8], word[23:16], word[31:24]};
  endfunction

  function automatic logic [511:0] select(input logic [511:0] data, input logic [31:0] pairs);
    for (int i = 0; i < 16; i++) select[32*i+:32] = data[32*i+:32] & {{16{pairs[2*i+1]}}, {16{pairs[2*i]}}};
  endfunction

  function automatic logic [127:0] fold(input logic [511:0] data);
    fold = data[511:384] | data[383:256] | data[255:128] | data[127:0];
  endfunction

  logic ciphers;
  assign ciphers = valid_i && frame_i.action == esp_pkg::Cipher;

  // Cycles 1 to 14: the beat waits for AES.
  esp_pkg::frame_t waited_frame;
  logic [511:0] waited_data, powers;
  logic [31:0] waited_spi;
  logic [13:0] waited_icv_at;
  logic [7:0] waited_beat;
  logic [6:0] waited_payload_at;
  logic waited_valid, waited_last, waited_store, waited_esn, unused_powers_valid;

  esp_delay #(.Width(esp_pkg::FrameBits + 576), .Cycles(14)) u_wait (
    .clk_i, .rst_ni, .valid_i,
    .data_i({frame_i, secrets_i.spi, frame_i.size - 14'd16, frame_i.esp_at + 7'd16, beat_i, last_i, store_i,
             secrets_i.esn, data_i}),
    .valid_o(waited_valid),
    .data_o({waited_frame, waited_spi, waited_icv_at, waited_payload_at, waited_beat, waited_last, waited_store,
             waited_esn, waited_data})
  );

  esp_delay #(.Width(512), .Cycles(19)) u_powers (
    .clk_i, .rst_ni, .valid_i(ciphers), .data_i(secrets_i.hash_powers), .valid_o(unused_powers_valid), .data_o(powers)
  );

  // Cycle 15: which of its bytes are payload, and which ICV.
  esp_pkg::frame_t frame_q;
  logic [511:0] data_q;
  logic [31:0] payload, icv, payload_q, icv_q, spi_q;
  logic [13:0] waited_size;
  logic [7:0] beat_q;
  logic valid_q, last_q, store_q, esn_q, ciphers_q;

  assign waited_size = waited_frame.size;
  esp_span u_payload (
    .beat_i(waited_beat), .from_i({7'b0, waited_payload_at[6:1]}), .to_i(waited_icv_at[13:1]), .pairs_o(payload)
  );
  esp_span u_icv (.beat_i(waited_beat), .from_i(waited_icv_at[13:1]), .to_i(waited_size[13:1]), .pairs_o(icv));

  always_ff @(posedge clk_i) begin
    valid_q <= waited_valid && rst_ni;
    ciphers_q <= waited_valid && waited_frame.action == esp_pkg::Cipher;
    if (waited_valid) begin
      frame_q <= waited_frame;
      data_q <= waited_data;
      payload_q <= waited_frame.action == esp_pkg::Cipher ? payload : '0;
      {icv_q, spi_q, beat_q} <= {icv, waited_spi, waited_beat};
      {last_q, store_q, esn_q} <= {waited_last, waited_store, waited_esn};
    end
  end

  // Cycle 16: the key stream arrives.
  esp_pkg::frame_t hashed_frame_q;
  logic [511:0] stream, text_q;
  logic [127:0] tag_mask, received_icv_q;
  logic [95:0] aad_q;
  logic [7:0] hashed_beat_q;
  logic [6:0] esp_at, late_esp_at;
  logic hashes_q, hashed_last_q, hashed_esn_q;

  assign esp_at = frame_i.esp_at;
  assign late_esp_at = frame_q.esp_at;
  esp_keystream u_keystream (
    .clk_i, .valid_i(ciphers && store_i), .beat_i, .esp_at_i(esp_at[6:4]), .aes256_i(secrets_i.aes256),
    .key_i(secrets_i.key), .nonce_i(secrets_i.nonce),
    .late_valid_i(ciphers_q), .late_beat_i(beat_q), .late_esp_at_i(late_esp_at[6:2]),
    .stream_o(stream), .tag_mask_o(tag_mask)
  );

  always_ff @(posedge clk_i) begin
    store_o <= valid_q && store_q && rst_ni;
    hashed_last_q <= valid_q && last_q && rst_ni;
    hashes_q <= ciphers_q;
    if (valid_q) begin
      data_o <= data_q;
      stream_o <= select(stream, payload_q);
      text_q <= select(decrypt_i ? data_q : data_q ^ stream, payload_q);
      received_icv_q <= (beat_q == '0 ? '0 : received_icv_q) | fold(select(data_q, icv_q));
      // RFC 4106 5
      aad_q <= esn_q ? {swap(frame_q.seq_low), swap(frame_q.seq_high), spi_q} : {32'b0, swap(frame_q.seq_low), spi_q};
      hashed_frame_q <= frame_q;
      {hashed_beat_q, hashed_esn_q} <= {beat_q, esn_q};
    end
  end

  // Cycles 17 to 21: GHASH.
  esp_pkg::frame_t ended_frame;
  logic [127:0] hash, ended_mask, ended_icv;
  logic ended;

  esp_ghash u_ghash (
    .clk_i, .valid_i(hashes_q), .beat_i(hashed_beat_q), .text_i(text_q), .esp_at_i(hashed_frame_q.esp_at),
    .size_i(hashed_frame_q.size), .aad_i(aad_q), .esn_i(hashed_esn_q), .powers_i(powers), .hash_o(hash)
  );

  esp_delay #(.Width(esp_pkg::FrameBits + 256), .Cycles(5)) u_end (
    .clk_i, .rst_ni, .valid_i(hashed_last_q), .data_i({hashed_frame_q, tag_mask, received_icv_q}),
    .valid_o(ended), .data_o({ended_frame, ended_mask, ended_icv})
  );

  // Cycles 22 and 23: the tag, and the verdict.
  esp_pkg::frame_t tagged_frame_q;
  logic [127:0] tag, tag_q, tagged_icv_q;
  logic [13:0] ended_size;
  logic tagged_q;

  assign tag = hash ^ ended_mask;
  assign ended_size = ended_frame.size;

  always_ff @(posedge clk_i) begin
    tagged_q <= ended && rst_ni;
    done_o <= tagged_q && rst_ni;
    if (ended) begin
      unique case (ended_size[3:2])
        2'd0: tag_q <= {tag[111:0], tag[127:112]};
        2'd1: tag_q <= {tag[79:0], tag[127:80]};
        2'd2: tag_q <= {tag[47:0], tag[127:48]};
        2'd3: tag_q <= {tag[15:0], tag[127:16]};
      endcase
      tagged_frame_q <= ended_frame;
      tagged_icv_q <= ended_icv;
    end
    if (tagged_q) begin
      frame_o <= tagged_frame_q;
      tag_o <= tag_q;
      authentic_o <= tagged_frame_q.action == esp_pkg::Cipher && tag_q == tagged_icv_q;
    end
  end

  logic unused_offsets;
  assign unused_offsets = ^{esp_at[3:0], late_esp_at[1:0], waited_payload_at[0], waited_icv_at[0], waited_size[0],
                            ended_size[13:4], ended_size[1:0]};
endmodule
