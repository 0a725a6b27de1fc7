/* Debian builds lwIP with large buffers, so each connection's are cut down by hand. */
#include "radio.h"

#include <lwip/etharp.h>
#include <lwip/ethip6.h>
#include <lwip/init.h>
#include <lwip/nd6.h>
#include <lwip/priv/tcp_priv.h>
#include <netif/ethernet.h>
#include <stdlib.h>
#include <string.h>

#include "unit.h"

#define FRAME_MAX 1514
#define WRITE_MAX 700

static void cut_window(struct radio *radio, struct tcp_pcb *pcb)
{
    pcb->rcv_wnd = pcb->rcv_ann_wnd = radio->config.window;
    pcb->rcv_ann_right_edge = pcb->rcv_nxt + pcb->rcv_wnd;
    radio->is_small = true;
}

/* The first SYN-ACK has the library's window, and is lost unless that is to be taken back. */
static err_t transmit(struct netif *netif, struct pbuf *pbuf)
{
    struct radio *radio = netif->state;
    uint8_t frame[FRAME_MAX];

    if (!tcp_active_pcbs || radio->is_small || radio->config.shrinks)
        radio->config.transmit(radio->config.context, frame,
                               pbuf_copy_partial(pbuf, frame, sizeof(frame), 0));
    return ERR_OK;
}

static err_t on_received(void *context, struct tcp_pcb *pcb, struct pbuf *pbuf, err_t error)
{
    struct radio *radio = context;

    assert_true(pcb == radio->connection && error == ERR_OK);
    if (!pbuf) {
        radio->finished = true;
        return ERR_OK;
    }
    for (unsigned i = 0; i < pbuf->tot_len; i++)
        assert_int_equal(pbuf_get_at(pbuf, i), radio_byte(radio->received++));
    radio->unread += pbuf->tot_len;
    pbuf_free(pbuf);
    return ERR_OK;
}

static void on_error(void *context, err_t error)
{
    struct radio *radio = context;

    radio->connection = NULL;
    radio->failed = error != ERR_CLSD;
}

static err_t on_accept(void *context, struct tcp_pcb *pcb, err_t error)
{
    struct radio *radio = context;

    assert_true(error == ERR_OK && !radio->connection);
    radio->connection = pcb;
    if (!radio->is_small)
        cut_window(radio, pcb);
    pcb->mss = tcp_eff_send_mss(pcb->mss, &pcb->local_ip, &pcb->remote_ip);
    pcb->snd_buf = radio->config.send_buffer;
    tcp_recv(pcb, on_received);
    tcp_err(pcb, on_error);
    return ERR_OK;
}

static err_t set_up(struct netif *netif)
{
    const struct radio *radio = netif->state;

    netif->output = etharp_output;
    netif->output_ip6 = ethip6_output;
    netif->linkoutput = transmit;
    netif->mtu = radio->config.mtu;
    netif->flags = NETIF_FLAG_BROADCAST | NETIF_FLAG_ETHARP | NETIF_FLAG_ETHERNET | NETIF_FLAG_MLD6;
    netif->hwaddr_len = ETH_HWADDR_LEN;
    memcpy(netif->hwaddr, "\x02\0\0\0\0\x02", ETH_HWADDR_LEN);
    return ERR_OK;
}

void radio_start(struct radio *radio)
{
    static bool initialized;
    ip4_addr_t address, mask;
    ip6_addr_t address6;

    if (!initialized)
        lwip_init();
    initialized = true;
    assert_true(ip4addr_aton(RADIO_IP4, &address) && ip4addr_aton("255.255.255.0", &mask) &&
                ip6addr_aton(RADIO_IP6, &address6));
    radio->netif = calloc(1, sizeof(*radio->netif));
    assert_non_null(netif_add(radio->netif, &address, &mask, NULL, radio, set_up, ethernet_input));
    netif_ip6_addr_set(radio->netif, 1, &address6);
    netif_ip6_addr_set_state(radio->netif, 1, IP6_ADDR_PREFERRED);
    netif_set_link_up(radio->netif);
    netif_set_up(radio->netif);

    struct tcp_pcb *pcb = tcp_new_ip_type(IPADDR_TYPE_ANY);

    assert_int_equal(tcp_bind(pcb, IP_ANY_TYPE, RADIO_PORT), ERR_OK);
    radio->listener = tcp_listen(pcb);
    tcp_arg(radio->listener, radio);
    tcp_accept(radio->listener, on_accept);
}

void radio_stop(struct radio *radio)
{
    while (tcp_active_pcbs || tcp_tw_pcbs)
        tcp_abandon(tcp_active_pcbs ?: tcp_tw_pcbs, false);
    tcp_close(radio->listener);
    netif_remove(radio->netif);
    free(radio->netif);
}

void radio_input(struct radio *radio, const uint8_t *frame, size_t length)
{
    struct pbuf *pbuf = pbuf_alloc(PBUF_RAW, length, PBUF_RAM);

    assert_true(length <= SIZEOF_ETH_HDR + (size_t)radio->config.mtu);
    assert_int_equal(pbuf_take(pbuf, frame, length), ERR_OK);
    ethernet_input(pbuf, radio->netif);
    if (tcp_active_pcbs && !radio->is_small && !radio->config.shrinks)
        cut_window(radio, tcp_active_pcbs);
}

static void read_and_write(struct radio *radio, struct tcp_pcb *pcb)
{
    uint8_t data[WRITE_MAX];
    size_t length = LWIP_MIN(LWIP_MIN(radio->unwritten, WRITE_MAX), tcp_sndbuf(pcb));

    if (radio->reading && radio->unread > 0) {
        /* lwIP's own threshold for an update is compiled in, and more than this whole window. */
        if (radio->config.updates_window && pcb->rcv_ann_wnd < pcb->mss)
            tcp_ack_now(pcb);
        tcp_recved(pcb, radio->unread);
        radio->unread = 0;
    }
    for (size_t i = 0; i < length; i++)
        data[i] = radio_byte(radio->written + i);
    if (length > 0 && tcp_write(pcb, data, length, TCP_WRITE_FLAG_COPY) == ERR_OK) {
        radio->written += length;
        radio->unwritten -= length;
    }
    tcp_output(pcb);
}

void radio_tick(struct radio *radio)
{
    if (++radio->ms % TCP_TMR_INTERVAL == 0)
        tcp_tmr();
    if (radio->ms % ARP_TMR_INTERVAL == 0)
        etharp_tmr();
    if (radio->ms % ND6_TMR_INTERVAL == 0)
        nd6_tmr();
    if (radio->connection)
        read_and_write(radio, radio->connection);
}

/* Not tcp_close, which would take the small window for unread data, and reset. */
void radio_close(struct radio *radio)
{
    struct tcp_pcb *pcb = radio->connection;

    radio->connection = NULL;
    tcp_recv(pcb, NULL);
    tcp_err(pcb, NULL);
    assert_int_equal(tcp_shutdown(pcb, false, true), ERR_OK);
}
