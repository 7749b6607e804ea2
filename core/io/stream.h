/* The actor that stands for a stream. */
#ifndef CORE_IO_STREAM_H
#define CORE_IO_STREAM_H

#include <turnback.h>

/* In a turn: makes a stream of a socket that a recorded call has accepted. */
tb_ref tb__stream_adopt(int fd);

#endif
