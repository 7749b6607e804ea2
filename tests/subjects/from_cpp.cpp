// A program in C++, linked with the shared library. With an argument, it ends in an exception.
#include <chrono>
#include <cstdio>
#include <stdexcept>
#include <turnback/http.h> // which includes the other two

TB_MESSAGE(offer, (int, number), (char[8], text), (tb_resolver, resolver), (tb_blob *[2], blobs));
TB_MESSAGE(accepted);

static bool throws;

static void on_start(void *, const void *) {
  tb_resolver resolver;
  TB_THEN(tb_promise_new(&resolver), accepted);
  TB_SEND(tb_self(), offer, 7, "seven", resolver, {nullptr, tb_blob_new("blob", 4)});
}

static void on_offer(void *, const void *args) {
  const auto *given = static_cast<const struct offer *>(args);
  std::printf("%d %s %s\n", given->number, given->text, static_cast<const char *>(tb_blob_data(given->blobs[1])));
  tb_break(given->resolver, "declined");
}

static void on_accepted(void *, const void *) {
  if (throws)
    throw std::runtime_error(tb_error());
  std::puts(tb_error());
  std::printf("%lld\n", static_cast<long long>(std::chrono::steady_clock::now().time_since_epoch().count()));
}

int main(int count, char **) {
  throws = count > 1;
  static const tb_method methods[] = {
      TB_ON(tb_start, on_start), TB_ON(offer, on_offer), TB_ON(accepted, on_accepted), {}};
  static const tb_class trader = {"trader", 0, methods};
  return tb_run(&trader, nullptr, nullptr);
}
