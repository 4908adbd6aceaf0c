// SPDX-License-Identifier: GPL-2.0-or-later
#include "kernel.h"

#include <daemon.h>

#include "describe.h"
#include "session.h"

enum { NAT_TRAVERSAL_PORT = 4500, ATTEMPTS = 2 };

typedef struct {
    kernel_ipsec_t public;
    session_t *session;
} kernel_t;

static session_t *session_of(kernel_ipsec_t *kernel)
{
    return ((kernel_t *)kernel)->session;
}

static status_t unsupported(const char *what)
{
    DBG1(DBG_KNL, "the esp gateway does not support %s", what);
    return NOT_SUPPORTED;
}

// For what the ledger cannot make up for. A gateway that stays away gives SESSION_ABSENT.
static session_outcome_t insist(session_t *session, const char *route, const json_t *content, json_t **answer)
{
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
        if (!session_await(session))
            return SESSION_ABSENT;
        session_outcome_t outcome = session_call(session, "POST", route, 0, content, answer);
        if (outcome != SESSION_ABSENT)
            return outcome;
    }
    return SESSION_REFUSED;
}

// For a change that is in the ledger already, and that charon cannot take back.
static status_t announce(session_t *session, const char *method, const char *route, json_int_t number, json_t *content)
{
    if (number == 0)
        return NOT_FOUND;
    if (session_call(session, method, route, number, content, NULL) == SESSION_REFUSED)
        session_renew(session);
    return SUCCESS;
}

// Without KERNEL_POLICY_SPI, charon holds a new outbound SA back until the peer is ready for it.
static kernel_feature_t get_features(kernel_ipsec_t *kernel)
{
    return KERNEL_ESP_V3_TFC | KERNEL_NO_POLICY_UPDATES;
}

static status_t get_spi(kernel_ipsec_t *kernel, host_t *source, host_t *destination, uint8_t protocol, uint32_t *spi)
{
    if (protocol != IPPROTO_ESP)
        return unsupported("AH");
    json_t *answer = NULL;
    session_enter(session_of(kernel));
    insist(session_of(kernel), "/v1/spis", NULL, &answer);
    session_leave(session_of(kernel));
    const char *digits = json_string_value(json_object_get(answer, "spi"));
    *spi = digits == NULL ? 0 : htonl(strtoul(digits, NULL, 16));
    json_decref(answer);
    return *spi == 0 ? FAILED : SUCCESS;
}

static status_t get_cpi(kernel_ipsec_t *kernel, host_t *source, host_t *destination, uint16_t *cpi)
{
    *cpi = 0;
    return unsupported("IPComp");
}

// An SA that finds no gateway counts as installed. The gateway then misses it, and asks for a rekey.
static status_t add_sa(kernel_ipsec_t *kernel, kernel_ipsec_sa_id_t *id, kernel_ipsec_add_sa_t *data)
{
    if (id->proto != IPPROTO_ESP || data->ipcomp != IPCOMP_NONE || data->mode == MODE_BEET)
        return unsupported("AH, IPComp or BEET");
    if (id->mark.value != 0 || id->if_id != 0 || data->mark.value != 0 || data->label != NULL)
        return unsupported("marks, interface IDs or labels");
    session_t *session = session_of(kernel);
    ledger_t *ledger = session_enter(session);
    session_outcome_t outcome = SESSION_REFUSED;
    if (ledger_find_sa(ledger, id->spi, id->dst) == 0) {
        json_t *sa = describe_sa(id, data);
        json_t *request = describe_keying(data);
        ledger_add_sa(ledger, id->spi, id->dst, sa);
        json_object_update(request, sa);
        outcome = insist(session, "sas", request, NULL);
        json_decref(request);
        ledger_stamp_sa(ledger, id->spi, id->dst);
        if (outcome == SESSION_REFUSED)
            announce(session, "DELETE", "sas", ledger_remove_sa(ledger, id->spi, id->dst), NULL);
    }
    session_leave(session);
    return outcome == SESSION_REFUSED ? FAILED : SUCCESS;
}

static status_t update_sa(kernel_ipsec_t *kernel, kernel_ipsec_sa_id_t *id, kernel_ipsec_update_sa_t *data)
{
    json_t *ends = describe_ends(data->new_src, data->new_dst, data->new_encap);
    ledger_t *ledger = session_enter(session_of(kernel));
    json_int_t number = ledger_find_sa(ledger, id->spi, id->dst);
    ledger_move_sa(ledger, id->spi, id->dst, data->new_dst, ends);
    status_t status = announce(session_of(kernel), "PATCH", "sas", number, ends);
    session_leave(session_of(kernel));
    json_decref(ends);
    return status;
}

static status_t query_sa(kernel_ipsec_t *kernel, kernel_ipsec_sa_id_t *id, kernel_ipsec_query_sa_t *data,
                         uint64_t *bytes, uint64_t *packets, time_t *last_use)
{
    json_t *use = NULL;
    json_int_t number = ledger_find_sa(session_enter(session_of(kernel)), id->spi, id->dst);
    if (number != 0)
        session_call(session_of(kernel), "GET", "sas", number, NULL, &use);
    session_leave(session_of(kernel));
    if (use == NULL)
        return FAILED;
    json_t *idle = json_object_get(use, "idleSeconds");
    if (bytes != NULL)
        *bytes = json_integer_value(json_object_get(use, "bytes"));
    if (packets != NULL)
        *packets = json_integer_value(json_object_get(use, "packets"));
    if (last_use != NULL)
        *last_use = idle == NULL ? 0 : time_monotonic(NULL) - json_integer_value(idle);
    json_decref(use);
    return SUCCESS;
}

static status_t del_sa(kernel_ipsec_t *kernel, kernel_ipsec_sa_id_t *id, kernel_ipsec_del_sa_t *data)
{
    json_int_t number = ledger_remove_sa(session_enter(session_of(kernel)), id->spi, id->dst);
    status_t status = announce(session_of(kernel), "DELETE", "sas", number, NULL);
    session_leave(session_of(kernel));
    return status;
}

// The gateway forwards all that it decrypts, so the inbound policy does the work of the forwarding one.
static status_t add_policy(kernel_ipsec_t *kernel, kernel_ipsec_policy_id_t *id, kernel_ipsec_manage_policy_t *data)
{
    if (id->dir == POLICY_FWD)
        return SUCCESS;
    if (id->mark.value != 0 || id->if_id != 0 || id->interface != NULL || id->label != NULL)
        return unsupported("marks, interfaces, interface IDs or labels");
    ledger_t *ledger = session_enter(session_of(kernel));
    json_t *policy = describe_policy(id, data);
    json_t *numbered = ledger_add_policy(ledger, policy, data->sa->esp.spi, data->dst);
    json_object_set_new(numbered, "peer", describe_peer());
    session_outcome_t outcome = session_call(session_of(kernel), "POST", "policies", 0, numbered, NULL);
    if (outcome == SESSION_REFUSED)
        ledger_remove_policy(ledger, policy, data->sa->esp.spi);
    session_leave(session_of(kernel));
    json_decref(numbered);
    json_decref(policy);
    return outcome == SESSION_REFUSED ? FAILED : SUCCESS;
}

// charon then asks the SAs.
static status_t query_policy(kernel_ipsec_t *kernel, kernel_ipsec_policy_id_t *id, kernel_ipsec_query_policy_t *data,
                             time_t *last_use)
{
    *last_use = 0;
    return NOT_SUPPORTED;
}

static status_t del_policy(kernel_ipsec_t *kernel, kernel_ipsec_policy_id_t *id, kernel_ipsec_manage_policy_t *data)
{
    if (id->dir == POLICY_FWD || id->mark.value != 0 || id->if_id != 0 || id->interface != NULL || id->label != NULL)
        return SUCCESS;
    ledger_t *ledger = session_enter(session_of(kernel));
    json_t *policy = describe_policy(id, data);
    json_int_t number = ledger_remove_policy(ledger, policy, data->sa->esp.spi);
    status_t status = announce(session_of(kernel), "DELETE", "policies", number, NULL);
    session_leave(session_of(kernel));
    json_decref(policy);
    return status;
}

static status_t flush_sas(kernel_ipsec_t *kernel)
{
    json_object_clear(session_enter(session_of(kernel))->sas);
    session_renew(session_of(kernel));
    session_leave(session_of(kernel));
    return SUCCESS;
}

static status_t flush_policies(kernel_ipsec_t *kernel)
{
    json_object_clear(session_enter(session_of(kernel))->policies);
    session_renew(session_of(kernel));
    session_leave(session_of(kernel));
    return SUCCESS;
}

// IKE passes the gateway without a policy.
static bool bypass_socket(kernel_ipsec_t *kernel, int fd, int family)
{
    return TRUE;
}

// The gateway takes ESP out of this port's traffic before the kernel sees any.
static bool enable_udp_decap(kernel_ipsec_t *kernel, int fd, int family, uint16_t port)
{
    return port == NAT_TRAVERSAL_PORT;
}

static void destroy(kernel_ipsec_t *kernel)
{
    session_destroy(session_of(kernel));
    free(kernel);
}

kernel_ipsec_t *kernel_create(void)
{
    kernel_t *kernel = malloc(sizeof *kernel);
    kernel->public = (kernel_ipsec_t){
        .get_features = get_features,
        .get_spi = get_spi,
        .get_cpi = get_cpi,
        .add_sa = add_sa,
        .update_sa = update_sa,
        .query_sa = query_sa,
        .del_sa = del_sa,
        .flush_sas = flush_sas,
        .add_policy = add_policy,
        .query_policy = query_policy,
        .del_policy = del_policy,
        .flush_policies = flush_policies,
        .bypass_socket = bypass_socket,
        .enable_udp_decap = enable_udp_decap,
        .destroy = destroy,
    };
    kernel->session = session_create(
        lib->settings->get_str(lib->settings, "%s.plugins.kernel-esp.socket", "/run/esp/api.sock", lib->ns));
    return &kernel->public;
}
