// Ten counters of 64 bits. Reading a low half latches its high half.
module esp_counters (
  input  logic        clk_i,
  input  logic        rst_ni,
  input  logic [9:0]  events_i,
  input  logic        read_i,
  input  logic [4:0]  word_i,
  output logic [31:0] data_o
);
  logic [639:0] counts_q;
  logic [63:0] count;
  logic [31:0] high_q;

  always_comb begin
    count = '0;
    for (int i = 0; i < 10; i++) count = count | (word_i[4:1] == i[3:0] ? counts_q[64*i+:64] : '0);
  end

  assign data_o = word_i[0] ? high_q : count[31:0];

  always_ff @(posedge clk_i) begin
    for (int i = 0; i < 10; i++) begin
      if (events_i[i]) counts_q[64*i+:64] <= counts_q[64*i+:64] + 64'd1;
    end
    if (read_i && !word_i[0]) high_q <= count[63:32];
    if (!rst_ni) begin
      counts_q <= '0;
      high_q <= '0;
    end
  end
endmodule
