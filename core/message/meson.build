# Sending: the outbox, routing, promises and blobs.
library_sources += files('blob.c', 'flood.c', 'outbox.c', 'pack.c', 'promise.c', 'references.c', 'resolver.c', 'routing.c', 'send.c')
