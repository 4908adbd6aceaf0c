#include "card/bus.h"

#include <array>
#include <cerrno>
#include <cstring>
#include <stdexcept>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

namespace {

int new_socket() { return socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0); }

// Whether the path is the socket of a card that was killed.
bool is_abandoned(const sockaddr_un &address)
{
    struct stat status {};
    int probe = new_socket();
    bool abandoned = lstat(address.sun_path, &status) == 0 && S_ISSOCK(status.st_mode)
        && connect(probe, reinterpret_cast<const sockaddr *>(&address), sizeof address) != 0 && errno == ECONNREFUSED;
    close(probe);
    return abandoned;
}

} // namespace

Bus::Bus(std::string socket_path) : path(std::move(socket_path))
{
    sockaddr_un address{AF_UNIX, {}};
    if (path.empty() || path.size() >= sizeof address.sun_path) {
        throw std::runtime_error("the socket's path must have 1 to 107 bytes");
    }
    path.copy(address.sun_path, path.size());
    if (is_abandoned(address)) {
        unlink(path.c_str());
    }
    // Keys cross this socket.
    umask(0077);
    int listener = new_socket();
    if (bind(listener, reinterpret_cast<const sockaddr *>(&address), sizeof address) != 0 || listen(listener, 8) != 0) {
        throw std::runtime_error("cannot listen at " + path + ": " + std::strerror(errno));
    }
    sockets.push_back({listener, POLLIN, 0});
}

Bus::~Bus()
{
    unlink(path.c_str());
    for (const pollfd &open : sockets) {
        close(open.fd);
    }
}

void Bus::serve(Core &core, int milliseconds)
{
    if (poll(sockets.data(), sockets.size(), milliseconds) <= 0) {
        return;
    }
    for (auto client = sockets.begin() + 1; client != sockets.end();) {
        if (client->revents == 0 || answer(core, client->fd)) {
            ++client;
            continue;
        }
        frame_client = frame_client == client->fd ? -1 : frame_client;
        close(client->fd);
        client = sockets.erase(client);
    }
    int client = sockets[0].revents != 0 ? accept4(sockets[0].fd, nullptr, nullptr, SOCK_CLOEXEC) : -1;
    if (client >= 0) {
        sockets.push_back({client, POLLIN, 0});
    }
}

// False if the client has gone, or makes no sense.
bool Bus::answer(Core &core, int client)
{
    ssize_t size = recv(client, message.data(), message.size(), 0);
    std::array<uint32_t, 3> words{};
    std::memcpy(words.data(), message.data(), sizeof words);
    auto [kind, offset, value] = words;
    if (kind == 'W' && size == 12) {
        core.write(offset, value);
    } else if (kind == 'R' && size == 8) {
        value = core.read(offset);
        return ::send(client, &value, sizeof value, MSG_NOSIGNAL | MSG_DONTWAIT) > 0;
    } else if (kind == 'B' && size == 8) {
        is_bypassing = offset != 0;
    } else if ((kind == 'O' || kind == 'I') && size > 4) {
        frame_client = client;
        core.send(kind == 'O' ? OUTBOUND : INBOUND, Bytes(message.begin() + 4, message.begin() + size));
    } else {
        return false;
    }
    return true;
}

void Bus::send(Lane lane, const Bytes &frame) const
{
    Bytes reply = {static_cast<uint8_t>(lane == OUTBOUND ? 'O' : 'I'), 0, 0, 0};
    reply.insert(reply.end(), frame.begin(), frame.end());
    if (frame_client >= 0) {
        ::send(frame_client, reply.data(), reply.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
    }
}
