#include "tracer/format/ledger.h"

struct ledger tb__ledger;
