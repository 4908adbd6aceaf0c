// What the core's modules share. Byte strings lie as on the AXI stream: byte 0 in bits 7:0.
package esp_pkg;
  localparam int SlotBits = 11;
  localparam int RowBits = 10;
  localparam int Ways = 4;
  localparam int MarkBytes = 16;
  localparam int MaxFrameBytes = 9600 - MarkBytes;

  // 0x88B5, in bytes 12 and 13.
  localparam logic [15:0] MarkType = 16'hB588;
  localparam logic [7:0] MarkSeal = 8'd1;
  localparam logic [7:0] MarkOpened = 8'd2;
  localparam logic [7:0] MarkFailed = 8'd3;
  localparam logic [7:0] MarkEscaped = 8'd4;

  // What becomes of a frame. Bit 2 means that it is dropped.
  localparam logic [2:0] Pass = 3'd0;
  localparam logic [2:0] Cipher = 3'd1;
  localparam logic [2:0] Escape = 3'd2;
  localparam logic [2:0] DropBroken = 3'd4;
  localparam logic [2:0] DropMalformed = 3'd5;
  localparam logic [2:0] DropNoSa = 3'd6;

  // Travels with a frame from end to end. Outbound, sizes and offsets include the mark.
  typedef struct packed {
    logic [2:0] action;
    logic test;
    logic [13:0] size;
    logic [7:0] beats;
    logic [6:0] esp_at;
    logic [SlotBits-1:0] slot;
    logic [31:0] generation;
    logic [31:0] seq_high;
    logic [31:0] seq_low;
  } frame_t;
  localparam int FrameBits = 129 + SlotBits;

  // What the cipher needs besides. It is copied once for a frame, so a later write to the slot cannot tear it.
  typedef struct packed {
    logic [511:0] hash_powers;
    logic [255:0] key;
    logic [95:0] nonce;
    logic [31:0] spi;
    logic aes256;
    logic esn;
  } secrets_t;
  localparam int SecretsBits = 898;
endpackage
