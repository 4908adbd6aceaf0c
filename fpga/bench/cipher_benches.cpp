// The core against published packets and OpenSSL, and its speed.
#include "bench/rig.h"

#include <cstdio>

namespace {

std::string read_external(const std::string &path)
{
    std::unique_ptr<FILE, int (*)(FILE *)> file(std::fopen(path.c_str(), "r"), std::fclose);
    if (!file) {
        throw Skipped{"third-party test data is not at " + path};
    }
    std::string text;
    for (int letter = 0; (letter = std::fgetc(file.get())) != EOF;) {
        text += static_cast<char>(letter);
    }
    return text;
}

// The first value of that name. The vectors are flat, and these values hold neither quotes nor commas.
std::string field(const std::string &json, const std::string &name)
{
    size_t at = json.find('"' + name + "\":");
    check(at != std::string::npos, "a vector has the field " + name);
    at = json.find_first_not_of(' ', at + name.size() + 3);
    at += json[at] == '"' ? 1 : 0;
    return json.substr(at, json.find_first_of("\",\n", at) - at);
}

Bytes hex(const std::string &text)
{
    Bytes bytes;
    for (size_t i = 0; i < text.size(); i += 2) {
        bytes.push_back(std::stoul(text.substr(i, 2), nullptr, 16));
    }
    return bytes;
}

void try_vector(Rig &rig, const std::string &vector, unsigned shape)
{
    Sa sa = random_sa(shape, shape);
    sa.key = hex(field(vector, "key"));
    sa.salt = hex(field(vector, "salt"));
    sa.spi = std::stoul(field(vector, "spi"), nullptr, 16);
    sa.esn = field(vector, "esn") == "true";
    sa.sequence = std::stoull(field(vector, "seq_hi")) << 32 | std::stoull(field(vector, "seq"));
    Bytes padding = hex(field(vector, "padding"));
    Bytes payload = join(join(hex(field(vector, "payload")), padding), little_endian(padding.size(), 1));
    payload.push_back(std::stoul(field(vector, "next_header")));

    Packet packet = make_packet(sa, sa.sequence, hex(field(vector, "iv")), payload);
    packet.sealed = join(slice(packet.sealed, 0, sa.esp_at()), hex(field(vector, "esp")));
    rig.install(sa);
    rig.seal(sa, packet);
    rig.open(sa, packet);
    rig.drain();
}

// Mostly short, where a packet has the most corners for its cycles.
size_t random_length()
{
    uint32_t class_of_size = below(1000);
    if (class_of_size == 0) {
        return 4 + 4 * below(2370);
    }
    return 4 + 4 * below(class_of_size < 100 ? 375 : 48);
}

// The first 1,024 must all find room in the index.
std::vector<Sa> install_many(Rig &rig, uint32_t count)
{
    std::vector<Sa> sas;
    for (uint32_t slot = 0; slot < count;) {
        Sa sa = random_sa(below(SHAPES), slot);
        sa.lookup = static_cast<Lookup>(BY_SPI + below(3));
        if (rig.publish(sa) < 0) {
            check(slot >= 1024, "the index holds 1,024 SAs");
            continue;
        }
        rig.write_slot(OUTBOUND, sa);
        rig.write_slot(INBOUND, sa);
        sas.push_back(sa);
        slot++;
    }
    return sas;
}

// Seals and opens so many packets each way, with forgeries and other traffic between them.
void mix(Rig &rig, std::vector<Sa> &sas, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        Sa &sender = sas[below(sas.size())];
        rig.seal(sender, next_packet(sender, random_length()));
        Sa &receiver = sas[below(sas.size())];
        Packet packet = next_packet(receiver, random_length());
        rig.open(receiver, packet);
        if (below(16) == 0) {
            size_t iv_at = receiver.esp_at() + 8;
            packet.sealed[iv_at + below(packet.sealed.size() - iv_at)] ^= 1U << below(8);
            rig.fail(receiver, packet.high, packet.sealed);
        }
        while (below(8) == 0) {
            Bytes arp = join(join(random_bytes(12), {8, 6}), random_bytes(below(200)));
            rig.pass(below(2) == 0 ? OUTBOUND : INBOUND, arp);
        }
    }
    rig.drain();
}

// Cycles for a packet in the steady state: the difference between a long run and a short one.
double cycles_per_packet(Rig &rig, std::vector<Sa> &sas, Lane lane, size_t inner_size)
{
    constexpr unsigned COUNT = 400;
    auto run = [&](unsigned count) {
        for (unsigned i = 0; i < count; i++) {
            Sa &sa = sas[i % sas.size()];
            Packet packet = next_packet(sa, inner_size + 4);
            lane == OUTBOUND ? rig.seal(sa, packet) : rig.open(sa, packet);
        }
        uint64_t start = rig.core.cycles();
        rig.drain();
        return static_cast<double>(rig.core.cycles() - start);
    };
    double short_run = run(COUNT / 4);
    return (run(COUNT + COUNT / 4) - short_run) / COUNT;
}

} // namespace

BENCH(published_packets_seal_and_open)
{
    std::string json = read_external("../shared/data/esp/known-answers.json");
    unsigned tried = 0;
    for (size_t at = 0; (at = json.find("\"cipher\":", at + 1)) != std::string::npos;) {
        std::string vector = json.substr(at);
        if (field(vector, "cipher") == "aes-gcm" && field(vector, "icv_len") == "16"
            && field(vector, "key").size() != 48) {
            for (unsigned shape = 0; shape <= (IPV6 | UDP | VLAN); shape++) {
                try_vector(rig, vector, shape);
            }
            tried++;
        }
    }
    rig.finish();
    check(tried >= 21, "all the vectors were found");
}

BENCH(every_length_fits_every_header)
{
    for (unsigned shape = 0; shape < SHAPES; shape++) {
        Sa sa = random_sa(shape, shape);
        rig.install(sa);
        size_t longest = (MAX_FRAME - sa.esp_at() - 32) / 4 * 4;
        for (size_t length = 4; length <= longest; length = length == 200 ? longest : length + 4) {
            Packet packet = next_packet(sa, length);
            rig.seal(sa, packet);
            rig.open(sa, packet);
        }
    }
    rig.finish();
}

BENCH(a_hundred_thousand_random_packets_match_openssl)
{
    std::vector<Sa> sas = install_many(rig, SLOTS);
    for (unsigned i = 0; i < 50; i++) {
        mix(rig, sas, 1000);
    }
    rig.finish();
}

BENCH(stalls_at_both_ends_lose_nothing)
{
    std::vector<Sa> sas = install_many(rig, 32);
    for (unsigned sources : {0, 30, 90}) {
        for (unsigned sinks : {0, 30, 90}) {
            rig.core.stall(sources, sinks);
            mix(rig, sas, 400);
        }
    }
    rig.finish();
}

BENCH(full_queues_lose_nothing)
{
    Sa sa = random_sa(0, 0);
    rig.install(sa);
    for (size_t length : {0, 4, 1400, 9500}) {
        for (size_t i = 0; i < 100000 / (length + 300); i++) {
            Packet packet = next_packet(sa, length);
            length == 0 ? rig.pass(OUTBOUND, Bytes(60, i)) : rig.seal(sa, packet);
            length == 0 ? rig.pass(INBOUND, Bytes(60, i)) : rig.open(sa, packet);
        }
        rig.core.stall(0, 100);
        for (unsigned i = 0; i < 2000; i++) {
            rig.core.tick();
        }
        check(rig.core.waiting(OUTBOUND) > 0 && rig.core.waiting(INBOUND) > 0, "the core pushes back");
        rig.core.stall(0, 0);
        rig.finish();
    }
}

BENCH(it_carries_100_gbit_and_30_mpps_with_a_new_sa_for_each_packet)
{
    for (unsigned headers : {0U, IPV6 | UDP | VLAN}) {
        std::vector<Sa> sas;
        for (uint32_t slot = 0; slot < 64; slot++) {
            sas.push_back(random_sa(headers | (slot % 4) * AES256, slot));
            rig.install(sas.back());
        }
        for (Lane lane : {OUTBOUND, INBOUND}) {
            double small = cycles_per_packet(rig, sas, lane, 64);
            double large = cycles_per_packet(rig, sas, lane, 1400);
            double mpps = 250 / small;
            double gbits = 0.25 * 1400 * 8 / large;
            std::printf("        %-3s %-15s 64 bytes: %.2f cycles, %.1f Mpps; 1,400 bytes: %.2f cycles, %.1f Gbit/s\n",
                        lane == OUTBOUND ? "out" : "in", headers == 0 ? "IPv4" : "VLAN, IPv6, UDP", small, mpps, large,
                        gbits);
            check(mpps >= 30 && gbits >= 100, "the rates are met");
        }
    }
    rig.finish();
}
