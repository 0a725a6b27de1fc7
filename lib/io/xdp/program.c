#include "io/xdp/program.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/if_link.h>
#include <stdio.h>
#include <stdlib.h>

#include "io/netlink.h"
#include "io/xdp/steer.h"

#define MARK_PREFIX "dlepgw-xdp-"

_Static_assert(STEER_MAX_RANGES == NET_MAX_ADDRESSES && STEER_MAX_VLANS == IO_MAX_INTERFACES,
               "the program has room for every address of every VLAN");

/* The build makes these from steer.bpf.c. */
extern const unsigned char steer_object[];
extern const unsigned steer_object_bytes;

struct program {
    struct bpf_object *object;
    int fd, vlans, sockets;
};

struct mark {
    char text[sizeof(MARK_PREFIX "4294967295")];
};

struct marks {
    const struct netdev *netdev;
    struct mark current;
    bool found;
};

static struct mark mark_of(uint32_t id)
{
    struct mark mark;

    snprintf(mark.text, sizeof(mark.text), MARK_PREFIX "%u", id);
    return mark;
}

static void find_mark(void *context, const char *name)
{
    struct marks *marks = context;

    marks->found |= strcmp(name, marks->current.text) == 0;
}

static void remove_if_stale(void *context, const char *name)
{
    const struct marks *marks = context;

    if (strncmp(name, MARK_PREFIX, strlen(MARK_PREFIX)) == 0 &&
        strcmp(name, marks->current.text) != 0)
        netlink_set_altname(marks->netdev->netlink, marks->netdev->index, name, false);
}

static struct bpf_xdp_query_opts query(const struct netdev *netdev)
{
    LIBBPF_OPTS(bpf_xdp_query_opts, attached);

    libbpf_set_print(NULL);
    bpf_xdp_query(netdev->index, 0, &attached);
    return attached;
}

static void remove_stale_marks(const struct netdev *netdev)
{
    struct marks marks = {.netdev = netdev, .current = mark_of(query(netdev).prog_id)};

    netlink_get_altnames(netdev->netlink, netdev->index, remove_if_stale, &marks);
}

bool program_find(const struct netdev *netdev, enum program_mode *mode, struct error *error)
{
    struct bpf_xdp_query_opts attached = query(netdev);
    struct marks marks = {.current = mark_of(attached.prog_id)};

    *mode = PROGRAM_NONE;
    if (attached.attach_mode == XDP_ATTACHED_NONE)
        return true;
    *mode = attached.skb_prog_id ? PROGRAM_GENERIC : PROGRAM_NATIVE;
    netlink_get_altnames(netdev->netlink, netdev->index, find_mark, &marks);
    return marks.found ||
           error_set(error,
                     "the interface is busy with somebody else's XDP program, id %u; if nothing "
                     "needs that, run `ip link set %s %s off`",
                     attached.drv_prog_id ?: attached.skb_prog_id ?: attached.hw_prog_id,
                     netdev->name, attached.skb_prog_id ? "xdpgeneric" : "xdp");
}

static bool load(struct program *program, unsigned socket_count)
{
    LIBBPF_OPTS(bpf_object_open_opts, options, .object_name = "dlepgw");

    libbpf_set_print(NULL);
    program->object = bpf_object__open_mem(steer_object, steer_object_bytes, &options);
    if (!program->object)
        return false;

    struct bpf_map *sockets = bpf_object__find_map_by_name(program->object, "dlepgw_sockets");

    if (bpf_map__set_max_entries(sockets, socket_count) < 0 ||
        bpf_object__load(program->object) < 0)
        return false;
    program->fd = bpf_program__fd(bpf_object__next_program(program->object, NULL));
    program->sockets = bpf_map__fd(sockets);
    program->vlans = bpf_object__find_map_fd_by_name(program->object, "dlepgw_vlans");
    return true;
}

struct program *program_load(unsigned socket_count, struct error *error)
{
    struct program *program = calloc(1, sizeof(*program));

    if (program && load(program, socket_count))
        return program;
    if (errno == EPERM)
        error_format(error, "permission to load an XDP program is denied; run as root, or with "
                            "CAP_BPF and CAP_NET_ADMIN");
    else if (errno == EACCES) /* the verifier of Linux 6.1, for one, at our check of the length */
        error_format(error, "this Linux lets an XDP program read frames only with CAP_PERFMON; "
                            "grant that too, or run as root");
    else
        error_format(error, "Linux does not load our XDP program: %m");
    program_close(program);
    return NULL;
}

void program_close(struct program *program)
{
    if (program)
        bpf_object__close(program->object);
    free(program);
}

bool program_set_socket(struct program *program, unsigned number, int fd, struct error *error)
{
    return bpf_map_update_elem(program->sockets, &number, &fd, BPF_ANY) == 0 ||
           error_set(error, "cannot give the XDP program a socket: %m");
}

/*
 * A NIC that strips VLAN tags shows the program every frame as untagged. An address that a VLAN has
 * too is therefore left to the packet socket, which Linux tells the tag.
 */
static bool is_ambiguous(const struct rule *rule, const struct ip_addr *addr, uint32_t hosts)
{
    for (unsigned i = 0; i < rule->interface_count; i++) {
        const struct net_interface_config *interface = rule->interfaces[i];

        for (unsigned j = 0; interface->vlan != 0 && j < interface->address_count; j++) {
            const struct ip_addr *other = &interface->addresses[j].addr;
            uint64_t distance = be64toh(other->words[1]) - be64toh(addr->words[1]);

            if (other->words[0] == addr->words[0] &&
                (distance < hosts || -distance < rule_hosts(interface, j)))
                return true;
        }
    }
    return false;
}

static uint64_t leading_ones(int count)
{
    return count <= 0 ? 0 : count >= 64 ? UINT64_MAX : UINT64_MAX << (64 - count);
}

static struct steer_range range_of(const struct rule *rule,
                                   const struct net_interface_config *interface, unsigned number)
{
    const struct ip_prefix *prefix = &interface->addresses[number];
    int bits = prefix->length + (ip_addr_is4(&prefix->addr) ? 8 * (IP6_LENGTH - IP4_LENGTH) : 0);
    uint32_t hosts = rule_hosts(interface, number);

    return (struct steer_range){
        .high = be64toh(prefix->addr.words[0]),
        .low = be64toh(prefix->addr.words[1]),
        .count = interface->vlan == 0 && is_ambiguous(rule, &prefix->addr, hosts) ? 0 : hosts,
        .subnet_mask_high = leading_ones(bits),
        .subnet_mask_low = leading_ones(bits - 64),
        .first_port = interface->first_local_port,
        .port_count = number < interface->borrowed_count ? interface->local_port_count : 0,
    };
}

void program_set_rule(struct program *program, const struct rule *rule, int index, unsigned workers)
{
    for (unsigned i = 0; i < rule->interface_count; i++) {
        const struct net_interface_config *interface = rule->interfaces[i];
        struct steer_vlan vlan = {.mac = rule->mac, .interface_index = index, .workers = workers};

        for (unsigned j = 0; j < interface->address_count; j++)
            vlan.ranges[j] = range_of(rule, interface, j);
        bpf_map_update_elem(program->vlans, &(uint32_t){interface->vlan}, &vlan, BPF_ANY);
    }
}

static uint32_t flags_of(enum program_mode mode)
{
    return mode == PROGRAM_GENERIC ? XDP_FLAGS_SKB_MODE : XDP_FLAGS_DRV_MODE;
}

int program_attach(struct program *program, const struct netdev *netdev, enum program_mode mode,
                   bool replace)
{
    uint32_t flags = flags_of(mode) | (replace ? 0 : XDP_FLAGS_UPDATE_IF_NOEXIST);
    struct bpf_prog_info info = {0};

    /* The mark comes first, so that no crash leaves a program of ours without one. */
    int failure =
        -bpf_obj_get_info_by_fd(program->fd, &info, &(uint32_t){sizeof(info)})
            ?: netlink_set_altname(netdev->netlink, netdev->index, mark_of(info.id).text, true)
            ?: -bpf_xdp_attach(netdev->index, program->fd, flags, NULL);

    remove_stale_marks(netdev);
    return failure;
}

void program_detach(const struct netdev *netdev, enum program_mode mode)
{
    enum program_mode found;
    struct error error;

    if (program_find(netdev, &found, &error) && found == mode &&
        bpf_xdp_detach(netdev->index, flags_of(mode), NULL) == 0)
        remove_stale_marks(netdev);
}
