#include "replay/delivery/plan.h"

struct plan tb__plan;
