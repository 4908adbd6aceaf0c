// What the guest serves and busybox cannot: ESP in UDP on port 4500, and echo on UDP and TCP port 7.
#include <err.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <unistd.h>

#include <linux/xfrm.h>

enum { ECHO_PORT = 7, ESP_PORT = 4500 };

static char buffer[65536];

static void set_option(int fd, int level, int name, int value)
{
    if (setsockopt(fd, level, name, &value, sizeof value) != 0)
        err(1, "setsockopt");
}

static int bound(int family, int type, int port, int ipv6_only)
{
    struct sockaddr_in6 any = {.sin6_family = family, .sin6_port = htons(port)}; // All zeros is "any" for IPv4 too.
    int fd = socket(family, type, 0);
    if (family == AF_INET6)
        set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, ipv6_only);
    if (bind(fd, (struct sockaddr *)&any, sizeof any) != 0)
        err(1, "bind");
    return fd;
}

// As an IKE daemon does. Without the bypass, a policy that demands ESP would refuse the UDP that carries it.
static void claim_for_esp(int family, int level, int policy_option)
{
    struct xfrm_userpolicy_info bypass = {.sel.family = family, .dir = XFRM_POLICY_IN, .action = XFRM_POLICY_ALLOW};
    int fd = bound(family, SOCK_DGRAM, ESP_PORT, 1);
    set_option(fd, IPPROTO_UDP, UDP_ENCAP, UDP_ENCAP_ESPINUDP);
    if (setsockopt(fd, level, policy_option, &bypass, sizeof bypass) != 0)
        err(1, "bypass policy");
}

static void echo_datagrams(int fd)
{
    // Handing the packet's details back makes the reply come from the address that was asked.
    set_option(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
    for (;;) {
        struct sockaddr_in6 peer;
        struct cmsghdr details[4];
        struct iovec data = {buffer, sizeof buffer};
        struct msghdr message = {&peer, sizeof peer, &data, 1, details, sizeof details, 0};
        ssize_t length = recvmsg(fd, &message, 0);
        data.iov_len = length;
        if (length >= 0)
            sendmsg(fd, &message, 0);
    }
}

static void echo_streams(int listener)
{
    listen(listener, 8);
    for (;;) {
        int fd = accept(listener, NULL, NULL);
        // A process for each, since a connection whose SAs were removed never ends.
        if (fork() == 0) {
            for (ssize_t length; (length = read(fd, buffer, sizeof buffer)) > 0;)
                send(fd, buffer, length, 0);
            _exit(0);
        }
        close(fd);
    }
}

int main(void)
{
    claim_for_esp(AF_INET, IPPROTO_IP, IP_XFRM_POLICY);
    claim_for_esp(AF_INET6, IPPROTO_IPV6, IPV6_XFRM_POLICY);
    if (fork() == 0)
        echo_datagrams(bound(AF_INET6, SOCK_DGRAM, ECHO_PORT, 0));
    echo_streams(bound(AF_INET6, SOCK_STREAM, ECHO_PORT, 0));
}
