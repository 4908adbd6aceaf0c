/* Ties the XDP program of an AF_XDP port to the life of this process.
 *
 * Left to itself, net_af_xdp has libxdp attach a program that outlasts a crash, and that only CAP_SYS_ADMIN can find
 * again; and as it closes, it removes whatever program the interface has, even another's. The executable exports the
 * three library functions below, which the driver finds first. They attach through a BPF link, which the kernel undoes
 * when its descriptor closes, and which never replaces a program. */
#include "shim.h"

#include <bpf/libbpf.h>
#include <dlfcn.h>
#include <errno.h>
#include <linux/bpf.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <rte_log.h>
#include <stddef.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <xdp/xsk.h>

enum { MOST_QUEUES = 1024, BIND_TRIES = 500, BIND_PAUSE_MICROSECONDS = 10000 };

/* An interface of 0 marks a free place. */
static struct attachment {
    int interface, link, sockets;
} attachments[RTE_MAX_ETHPORTS];

static struct attachment *attachment_of(int interface)
{
    for (size_t i = 0; i < RTE_DIM(attachments); i++) {
        if (attachments[i].interface == interface) {
            return &attachments[i];
        }
    }
    return NULL;
}

static int call_bpf(enum bpf_cmd command, const union bpf_attr *request)
{
    int result = (int)syscall(SYS_bpf, command, request, sizeof *request);
    return result < 0 ? -errno : result;
}

/* The kernel refuses a request with any byte set beyond its command's fields. */
static union bpf_attr *cleared(union bpf_attr *request)
{
    return memset(request, 0, sizeof *request);
}

static int complain(const char *what, int status)
{
    RTE_LOG(ERR, USER1, "%s\n", status == -EBUSY || status == -EEXIST ? what : strerror(-status));
    return status;
}

int bpf_xdp_attach(int ifindex, int prog_fd, __u32 flags, const struct bpf_xdp_attach_opts *opts)
{
    (void)flags;
    (void)opts;
    union bpf_attr request;
    cleared(&request)->link_create.prog_fd = (uint32_t)prog_fd;
    request.link_create.target_ifindex = (uint32_t)ifindex;
    request.link_create.attach_type = BPF_XDP;
    struct attachment *place = attachment_of(0);
    int link = place == NULL ? -ENOSPC : call_bpf(BPF_LINK_CREATE, &request);
    if (link < 0) {
        return complain("the interface has an XDP program already; `ip link` shows it", link);
    }
    *place = (struct attachment){.interface = ifindex, .link = link, .sockets = -1};
    return 0;
}

int bpf_xdp_detach(int ifindex, __u32 flags, const struct bpf_xdp_attach_opts *opts)
{
    (void)flags;
    (void)opts;
    struct attachment *attached = attachment_of(ifindex);
    if (attached != NULL) {
        close(attached->link);
        close(attached->sockets);
        attached->interface = 0;
    }
    return 0;
}

/* A frame goes to the socket of its queue, or to the kernel if that queue has none. */
static int load_program(int sockets)
{
    const struct bpf_insn program[] = {
        {BPF_LDX | BPF_MEM | BPF_W, BPF_REG_2, BPF_REG_1, offsetof(struct xdp_md, rx_queue_index), 0},
        {BPF_LD | BPF_IMM | BPF_DW, BPF_REG_1, BPF_PSEUDO_MAP_FD, 0, sockets},
        {0},
        {BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_3, 0, 0, XDP_PASS},
        {BPF_JMP | BPF_CALL, 0, 0, 0, BPF_FUNC_redirect_map},
        {BPF_JMP | BPF_EXIT, 0, 0, 0, 0},
    };
    union bpf_attr request;
    cleared(&request)->prog_type = BPF_PROG_TYPE_XDP;
    request.insns = (uintptr_t)program;
    request.insn_cnt = RTE_DIM(program);
    request.license = (uintptr_t) "MIT";
    memcpy(request.prog_name, "esp", sizeof "esp");
    return call_bpf(BPF_PROG_LOAD, &request);
}

static int attach_program(int interface)
{
    union bpf_attr request;
    cleared(&request)->map_type = BPF_MAP_TYPE_XSKMAP;
    request.key_size = request.value_size = sizeof(uint32_t);
    request.max_entries = MOST_QUEUES;
    int sockets = call_bpf(BPF_MAP_CREATE, &request);
    int program = sockets < 0 ? sockets : load_program(sockets);
    if (program < 0) {
        RTE_LOG(ERR, USER1, "cannot load its XDP program, which takes CAP_BPF: %s\n", strerror(-program));
    }
    int status = program < 0 ? program : bpf_xdp_attach(interface, program, 0, NULL);
    close(program);
    if (status == 0) {
        attachment_of(interface)->sockets = sockets;
    } else {
        close(sockets);
    }
    return status;
}

static int enter_socket(int sockets, uint32_t queue, int socket)
{
    union bpf_attr request;
    cleared(&request)->map_fd = (uint32_t)sockets;
    request.key = (uintptr_t)&queue;
    request.value = (uintptr_t)&socket;
    return call_bpf(BPF_MAP_UPDATE_ELEM, &request);
}

int xsk_socket__create(struct xsk_socket **xsk, const char *ifname, __u32 queue_id, struct xsk_umem *umem,
                       struct xsk_ring_cons *rx, struct xsk_ring_prod *tx, const struct xsk_socket_config *config)
{
    /* The driver has loaded it. */
    void *library = dlopen("libxdp.so.1", RTLD_NOW | RTLD_NOLOAD);
    int interface = (int)if_nametoindex(ifname);
    if (library == NULL || interface == 0) {
        return -ENODEV;
    }
    typeof(xsk_socket__create) *create = dlsym(library, "xsk_socket__create");
    typeof(xsk_socket__fd) *descriptor_of = dlsym(library, "xsk_socket__fd");

    /* With xdp_prog, the driver has attached the operator's program, and enters the socket itself. */
    int status = attachment_of(interface) == NULL ? attach_program(interface) : 0;
    if (status != 0) {
        return status;
    }
    struct xsk_socket_config settings = *config;
    settings.libxdp_flags |= XSK_LIBXDP_FLAGS__INHIBIT_PROG_LOAD;

    /* The kernel frees the queue of a closed socket a little later. */
    status = create(xsk, ifname, queue_id, umem, rx, tx, &settings);
    for (int tries = 1; status == -EBUSY && tries < BIND_TRIES; tries++) {
        usleep(BIND_PAUSE_MICROSECONDS);
        status = create(xsk, ifname, queue_id, umem, rx, tx, &settings);
    }
    int sockets = attachment_of(interface)->sockets;
    if (status == 0 && sockets >= 0) {
        status = enter_socket(sockets, queue_id, descriptor_of(*xsk));
    }
    return status == 0 ? 0 : complain("another AF_XDP socket has its queue", status);
}

int esp_xdp_receive_queues(const char *interface)
{
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};
    struct ifreq request = {.ifr_data = (void *)&channels};
    strncpy(request.ifr_name, interface, sizeof request.ifr_name - 1);
    int handle = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    int status = ioctl(handle, SIOCETHTOOL, &request);
    close(handle);
    return status == 0 ? (int)(channels.combined_count + channels.rx_count) : 1;
}
