/* Keeps the kernel from reassembling IPv4 fragments in front of a packet socket.
 *
 * net_af_packet always asks for PACKET_FANOUT_FLAG_DEFRAG, and no later call undoes that. The kernel then hands over
 * whole datagrams cut off at the size of a frame, so every fragmented one is lost. The executable exports this
 * setsockopt, which the driver finds before libc's. Fragments hash by their addresses alone, so those of one datagram
 * still reach one queue. */
#include <linux/if_packet.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

int setsockopt(int fd, int level, int optname, const void *optval, socklen_t optlen)
{
    unsigned fanout = 0;
    if (level == SOL_PACKET && optname == PACKET_FANOUT && optlen == sizeof fanout) {
        memcpy(&fanout, optval, sizeof fanout);
        fanout &= ~((unsigned)PACKET_FANOUT_FLAG_DEFRAG << 16U);
        optval = &fanout;
    }
    return (int)syscall(SYS_setsockopt, fd, level, optname, optval, optlen);
}
