// Usage: esp-fpga-bench REPORT.xml [PART-OF-A-NAME]. Run it from the top of the checkout.
#include "bench/rig.h"

#include <cstdio>
#include <cstring>
#include <stdexcept>

namespace {

std::vector<const Bench *> &benches()
{
    static std::vector<const Bench *> list;
    return list;
}

// The JUnit element that says what happened, and the reason; both empty for a pass.
std::pair<std::string, std::string> run(const Bench &bench)
{
    try {
        reseed();
        Rig rig;
        bench.run(rig);
        return {};
    } catch (const Skipped &skipped) {
        return {"skipped", skipped.why};
    } catch (const std::exception &error) {
        return {"failure", error.what()};
    }
}

} // namespace

Bench::Bench(const char *its_name, void (*body)(Rig &)) : name(its_name), run(body) { benches().push_back(this); }

int main(int count, char **arguments)
{
    if (count < 2 || count > 3) {
        (void)std::fputs("Usage: esp-fpga-bench REPORT.xml [PART-OF-A-NAME]\n", stderr);
        return 2;
    }
    std::string cases;
    bool has_failed = false;
    for (const Bench *bench : benches()) {
        if (count == 3 && std::strstr(bench->name, arguments[2]) == nullptr) {
            continue;
        }
        auto [outcome, reason] = run(*bench);
        has_failed = has_failed || outcome == "failure";
        std::printf("%-8s%s %s\n", outcome.empty() ? "ok" : outcome.c_str(), bench->name, reason.c_str());
        (void)std::fflush(stdout);
        cases.append("<testcase name='").append(bench->name).append("'>");
        cases.append(outcome.empty() ? "" : "<" + outcome + "/>").append("</testcase>\n");
    }
    FILE *report = std::fopen(arguments[1], "w");
    if (report == nullptr || std::fprintf(report, "<testsuite name='fpga'>\n%s</testsuite>\n", cases.c_str()) < 0
        || std::fclose(report) != 0) {
        std::perror(arguments[1]);
        return 1;
    }
    return has_failed || cases.empty() ? 1 : 0;
}
