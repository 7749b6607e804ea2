# What a free run has to deliver, what it is to do, and what comes of it.
library_sources += files('handover.c', 'in_flight.c', 'lookahead.c', 'plan.c', 'recorded_order.c', 'report.c', 'story.c', 'trace_writer.c')
