// Reads mark, Ethernet, VLAN, IP, UDP and ESP headers in three cycles. The outputs hold until the next frame's.
module esp_parser #(
  parameter bit Inbound = 0
) (
  input  logic            clk_i,
  input  logic            rst_ni,

  input  logic            valid_i,
  input  logic [1023:0]   head_i,
  input  logic [13:0]     size_i,
  input  logic [7:0]      beats_i,
  input  logic            broken_i,
  input  logic            test_i,

  output logic            valid_o,
  output esp_pkg::frame_t frame_o,     // Cipher here means only that it is ESP of a kind that the core takes
  output logic [31:0]     spi_o,
  output logic [63:0]     iv_o,
  output logic [15:0]     udp_port_o,  // 0 for raw ESP
  output logic            ipv6_o,
  output logic [127:0]    source_o,
  output logic [127:0]    destination_o
);
  localparam int EthernetAt = Inbound ? 0 : esp_pkg::MarkBytes;
  localparam logic [6:0] IpAt = EthernetAt[6:0] + 7'd14;
  localparam logic [7:0] Udp = 8'd17;
  localparam logic [7:0] Esp = 8'd50;

  function automatic logic [15:0] swap(input logic [15:0] bytes);
    swap = {bytes[7:0], bytes[15:8]};
  endfunction

  logic [2:1] valid_q;
  always_ff @(posedge clk_i) {valid_o, valid_q} <= rst_ni ? {valid_q, valid_i} : '0;

  // Cycle 1: mark and Ethernet. What this stage keeps stays for three cycles, so the last stage reads it too.
  logic [511:0] ip_q;
  logic [15:0] type_q;
  logic [13:0] size_q;
  logic [7:0] beats_q;
  logic [63+esp_pkg::SlotBits:0] mark_q;
  logic vlan, vlan_q, marked_q, seal_q, broken_q, test_q;

  assign vlan = swap(head_i[8*(EthernetAt+12)+:16]) == 16'h8100;

  always_ff @(posedge clk_i) begin
    if (valid_i) begin
      {ip_q, type_q} <= vlan ? head_i[8*(EthernetAt+16)+:528] : head_i[8*(EthernetAt+12)+:528];
      marked_q <= head_i[111:96] == esp_pkg::MarkType;
      seal_q <= head_i[127:112] == {8'b0, esp_pkg::MarkSeal} && head_i[95:64+esp_pkg::SlotBits] == '0;
      mark_q <= Inbound ? '0 : head_i[63+esp_pkg::SlotBits:0];
      {vlan_q, size_q, beats_q, broken_q, test_q} <= {vlan, size_i, beats_i, broken_i, test_i};
    end
  end

  // Cycle 2: IP.
  logic [191:0] next_q;
  logic [15:0] carried_q, stated_q;
  logic [7:0] protocol;
  logic ipv4, ipv6, udp_q, ipv6_q, simple_q;

  // RFC 4303 3.4.1: a fragment is not ESP's to process.
  assign ipv4 = swap(type_q) == 16'h0800 && ip_q[7:0] == 8'h45 && (swap(ip_q[63:48]) & 16'h3FFF) == '0;
  assign ipv6 = swap(type_q) == 16'h86DD && ip_q[7:4] == 4'd6;
  assign protocol = ip_q[5] ? ip_q[55:48] : ip_q[79:72];

  always_ff @(posedge clk_i) begin
    if (valid_q[1]) begin
      // Bit 5 tells version 6 from version 4.
      ipv6_q <= ip_q[5];
      udp_q <= protocol == Udp;
      simple_q <= (ipv4 || ipv6) && (protocol == Udp || protocol == Esp);
      next_q <= ip_q[5] ? ip_q[511:320] : ip_q[351:160];
      carried_q <= {2'b0, size_q} - {9'b0, IpAt + (vlan_q ? 7'd4 : 7'd0) + (ip_q[5] ? 7'd40 : 7'd20)};
      stated_q <= ip_q[5] ? swap(ip_q[47:32]) : swap(ip_q[31:16]) - 16'd20;
    end
  end

  // Cycle 3: UDP and ESP.
  logic [127:0] esp;
  logic [2:0] action;
  logic whole, takes;

  assign esp = udp_q ? next_q[191:64] : next_q[127:0];
  // Header, IV, trailer and ICV need 36 bytes (RFC 4303 2.4). A frame shorter than its headers sets the top bit.
  assign whole = carried_q == stated_q && !carried_q[15] && carried_q[1:0] == '0
      && carried_q >= (udp_q ? 16'd44 : 16'd36);
  assign takes = simple_q && whole && (!udp_q || (swap(next_q[47:32]) == carried_q && next_q[31:16] != '0));

  always_comb begin
    if (broken_q) action = esp_pkg::DropBroken;
    else if (Inbound) action = marked_q ? esp_pkg::Escape : takes ? esp_pkg::Cipher : esp_pkg::Pass;
    else action = !marked_q ? esp_pkg::Pass : takes && seal_q ? esp_pkg::Cipher : esp_pkg::DropMalformed;
  end

  always_ff @(posedge clk_i) begin
    if (valid_q[2]) begin
      frame_o.action <= action;
      frame_o.test <= test_q;
      frame_o.size <= size_q;
      frame_o.beats <= beats_q;
      frame_o.esp_at <= IpAt + (vlan_q ? 7'd4 : 7'd0) + (ipv6_q ? 7'd40 : 7'd20) + (udp_q ? 7'd8 : 7'd0);
      frame_o.slot <= mark_q[64+:esp_pkg::SlotBits];
      frame_o.generation <= mark_q[63:32];
      frame_o.seq_high <= mark_q[31:0];
      frame_o.seq_low <= {swap(esp[47:32]), swap(esp[63:48])};
      {iv_o, spi_o} <= {esp[127:64], esp[31:0]};
      udp_port_o <= udp_q ? swap(next_q[31:16]) : '0;
      ipv6_o <= ipv6_q;
      source_o <= ipv6_q ? ip_q[191:64] : {96'b0, ip_q[127:96]};
      destination_o <= ipv6_q ? ip_q[319:192] : {96'b0, ip_q[159:128]};
    end
  end

  logic unused_bytes;
  assign unused_bytes = ^{head_i, ip_q[15:8]};
endmodule
