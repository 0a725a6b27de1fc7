#include "kernel/ruleset.h"

#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <nftables/libnftables.h>

#define RETRY_NS (5 * NS_PER_S)

/* Chains, rules, sets and elements all name their table in the same attribute. */
static void take_notification(void *context, const struct nlmsghdr *message)
{
    struct ruleset *ruleset = context;
    const struct nlattr *attributes[NFTA_TABLE_NAME + 1];
    const struct nfgenmsg *header =
        netlink_parse(message, sizeof(*header), attributes, NFTA_TABLE_NAME);
    const struct nlattr *table = attributes[NFTA_TABLE_NAME];

    if (header && header->nfgen_family == NFPROTO_NETDEV && table &&
        mnl_attr_validate(table, MNL_TYPE_NUL_STRING) == 0 &&
        strcmp(mnl_attr_get_str(table), ruleset->table) == 0)
        ruleset->is_outdated = true;
}

static void on_notifications(struct watch *watch)
{
    struct ruleset *ruleset = container_of(watch, struct ruleset, watch);

    if (!netlink_read(watch->fd, take_notification, ruleset))
        ruleset->is_outdated = true;
}

static void retry(struct timer *timer, UNUSED uint64_t now_ns)
{
    container_of(timer, struct ruleset, retry)->is_outdated = true;
}

void ruleset_open(struct ruleset *ruleset, struct router *router, const char *purpose,
                  void (*print)(struct ruleset *, FILE *))
{
    int fd = netlink_subscribe(NETLINK_NETFILTER, 1 << (NFNLGRP_NFTABLES - 1));

    *ruleset =
        (struct ruleset){.router = router, .print = print, .purpose = purpose, .is_outdated = true};
    snprintf(ruleset->table, sizeof(ruleset->table), "dlep_route_%u_%s", router->settings->protocol,
             purpose);
    timer_init(&ruleset->retry, retry);
    /* libnftables ends the process if it cannot open such a socket. */
    if (loop_watch(&router->loop, &ruleset->watch, fd, on_notifications))
        ruleset->nft = nft_ctx_new(NFT_CTX_DEFAULT);
    if (ruleset->nft) {
        nft_ctx_buffer_output(ruleset->nft);
        nft_ctx_buffer_error(ruleset->nft);
    }
}

void ruleset_close(struct ruleset *ruleset)
{
    timer_cancel(&ruleset->retry);
    loop_close_watch(&ruleset->router->loop, &ruleset->watch);
    if (ruleset->nft)
        nft_ctx_free(ruleset->nft);
}

/* Returns NULL, or what went wrong. Without `print` the table is only deleted. */
static const char *replace(struct ruleset *ruleset)
{
    char *text = NULL;
    size_t length;
    FILE *out = ruleset->nft ? open_memstream(&text, &length) : NULL;

    if (!out)
        return ruleset->nft ? strerror(errno) : "the kernel has no nftables";
    /* Adding it first lets the deletion succeed whether it exists or not. */
    fprintf(out, "add table netdev %s\ndelete table netdev %s\n", ruleset->table, ruleset->table);
    if (ruleset->print) {
        fprintf(out, "table netdev %s {\n", ruleset->table);
        ruleset->print(ruleset, out);
        fputs("}\n", out);
    }

    const char *failure = fclose(out) != 0 ? strerror(errno) : NULL;

    if (!failure && nft_run_cmd_from_buffer(ruleset->nft, text) != 0)
        failure = nft_ctx_get_error_buffer(ruleset->nft);
    free(text);
    on_notifications(&ruleset->watch); /* which are our own */
    return failure;
}

void ruleset_commit(struct ruleset *ruleset)
{
    if (!ruleset->is_outdated)
        return;

    const char *failure = replace(ruleset);

    ruleset->is_outdated = false;
    ruleset->is_installed = !failure;
    if (!failure) {
        ruleset->failure_logged = 0;
        return;
    }
    log_once(ruleset->router, &ruleset->failure_logged, 1,
             "cannot install nftables' netdev rules for %s, which need Linux 5.16: %.*s",
             ruleset->purpose, (int)strcspn(failure, "\n"), failure);
    loop_set_timer(&ruleset->router->loop, &ruleset->retry, RETRY_NS);
}

void ruleset_purge(struct router *router, const char *purpose)
{
    struct ruleset ruleset;

    ruleset_open(&ruleset, router, purpose, NULL);
    replace(&ruleset);
    ruleset_close(&ruleset);
}
