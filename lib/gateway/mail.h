/*
 * How the control thread and the workers talk, besides reads of the tables.
 *
 * Mail is intrusive and posting never fails, so news that must not be lost (the end of a session,
 * the answer to a request) travels in memory that was taken before the work began.
 */
#pragma once

#include <urcu/wfcqueue.h>

#include "base/util.h"

struct mail;

/* Runs on the thread that takes the mail. */
typedef void mail_handler(struct mail *mail);

struct mail {
    struct cds_wfcq_node node;
    mail_handler *handle;
};

/* Any thread may post, without waiting. One thread takes. */
struct mailbox {
    struct __cds_wfcq_head head;
    struct cds_wfcq_tail tail;
    void (*wake)(void *context); /* called when the box was empty; may be NULL */
    void *context;
} CACHE_ALIGNED;

static inline void mailbox_init(struct mailbox *box)
{
    *box = (struct mailbox){0};
    __cds_wfcq_init(&box->head, &box->tail);
}

/* `handle` may be NULL if the box is read with mailbox_take. */
static inline void mailbox_post(struct mailbox *box, struct mail *mail, mail_handler *handle)
{
    mail->handle = handle;
    cds_wfcq_node_init(&mail->node);
    if (!cds_wfcq_enqueue(&box->head, &box->tail, &mail->node) && box->wake)
        box->wake(box->context);
}

/* Sleep only if this holds: mailbox_take also finds nothing while a post is half done. */
static inline bool mailbox_is_empty(struct mailbox *box)
{
    return cds_wfcq_empty(&box->head, &box->tail);
}

static inline struct mail *mailbox_take(struct mailbox *box)
{
    struct cds_wfcq_node *node = __cds_wfcq_dequeue_nonblocking(&box->head, &box->tail);

    return node && node != CDS_WFCQ_WOULDBLOCK ? container_of(node, struct mail, node) : NULL;
}

/* Handles up to `limit` mails. True if there were any. */
static inline bool mailbox_deliver(struct mailbox *box, unsigned limit)
{
    unsigned count = 0;

    for (struct mail *mail; count < limit && (mail = mailbox_take(box)); count++)
        mail->handle(mail);
    return count > 0;
}
