/* The device under a stream: a TCP connection, or standard input. */
#ifndef CORE_IO_PIPE_H
#define CORE_IO_PIPE_H

#include "core/io/address.h"
#include "core/io/device.h"

/* What it tells its actor. An `error` is libuv's: 0, or below 0. */
TB_MESSAGE(tb_stream_connected, (int, error));
TB_MESSAGE(tb_stream_read, (tb_blob *, bytes));
TB_MESSAGE(tb_stream_drained);                /* the peer has finished sending */
TB_MESSAGE(tb_stream_flushed);                /* once for each tb__pipe_flush, in order */
TB_MESSAGE(tb_stream_finished, (int, error)); /* the last: it has failed, or tb__pipe_shut is done */

/* Opened with an accepted socket's descriptor; with a struct address; and with nothing. */
extern const struct device_kind tb__accepted_pipe, tb__connecting_pipe, tb__stdin_pipe;

device_job tb__pipe_read, tb__pipe_flush, tb__pipe_shut;
device_job tb__pipe_limit_idleness; /* takes an int64_t */

#endif
