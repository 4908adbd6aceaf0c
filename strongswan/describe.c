// SPDX-License-Identifier: GPL-2.0-or-later
#include "describe.h"

#include <daemon.h>

enum { LONGEST_KEY = 128, LONGEST_IDENTITY = 512 };

static json_t *address_of(chunk_t bytes)
{
    char text[INET6_ADDRSTRLEN] = "";
    inet_ntop(bytes.len == sizeof(struct in_addr) ? AF_INET : AF_INET6, bytes.ptr, text, sizeof text);
    return json_string(text);
}

static json_t *selector_of(traffic_selector_t *ts)
{
    return json_pack("{so so si si si}", "first", address_of(ts->get_from_address(ts)), "last",
                     address_of(ts->get_to_address(ts)), "protocol", ts->get_protocol(ts), "firstPort",
                     ts->get_from_port(ts), "lastPort", ts->get_to_port(ts));
}

static json_t *selectors_of(linked_list_t *list)
{
    json_t *all = json_array();
    traffic_selector_t *ts = NULL;
    enumerator_t *each = list->create_enumerator(list);
    while (each->enumerate(each, &ts))
        json_array_append_new(all, selector_of(ts));
    each->destroy(each);
    return all;
}

static json_t *algorithm_of(uint16_t transform, chunk_t key)
{
    // The gateway refuses a key that was too long for this.
    char digits[2 * LONGEST_KEY + 1];
    chunk_to_hex(chunk_create(key.ptr, key.len < LONGEST_KEY ? key.len : LONGEST_KEY), digits, FALSE);
    json_t *algorithm = json_pack("{si ss}", "transform", transform, "key", digits);
    explicit_bzero(digits, sizeof digits);
    return algorithm;
}

static json_int_t at_most_signed(uint64_t limit)
{
    return limit > INT64_MAX ? INT64_MAX : (json_int_t)limit;
}

static json_t *limits_of(uint64_t seconds, uint64_t bytes, uint64_t packets)
{
    return json_pack("{sI sI sI}", "seconds", at_most_signed(seconds), "bytes", at_most_signed(bytes), "packets",
                     at_most_signed(packets));
}

static const char *action_of(kernel_ipsec_manage_policy_t *data)
{
    if (data->type == POLICY_IPSEC)
        return data->prio == POLICY_PRIORITY_ROUTED ? "trap" : "protect";
    return data->type == POLICY_PASS ? "pass" : "drop";
}

json_t *describe_ends(host_t *source, host_t *destination, bool is_in_udp)
{
    json_t *udp = is_in_udp ? json_pack("{si si}", "sourcePort", source->get_port(source), "destinationPort",
                                        destination->get_port(destination))
                            : json_false();
    return json_pack("{so so so}", "source", address_of(source->get_address(source)), "destination",
                     address_of(destination->get_address(destination)), "udp", udp);
}

json_t *describe_sa(kernel_ipsec_sa_id_t *id, kernel_ipsec_add_sa_t *data)
{
    json_t *sa = json_pack("{sI ss sI sb so so}", "reqid", (json_int_t)data->reqid, "direction",
                           data->inbound ? "in" : "out", "spi", (json_int_t)ntohl(id->spi), "esn", data->esn,
                           "local", selectors_of(data->inbound ? data->dst_ts : data->src_ts),
                           "remote", selectors_of(data->inbound ? data->src_ts : data->dst_ts));
    json_object_update_new(sa, describe_ends(id->src, id->dst, data->encap));
    return sa;
}

json_t *describe_keying(kernel_ipsec_add_sa_t *data)
{
    lifetime_cfg_t *life = data->lifetime;
    return json_pack("{ss so so* sI sI sb sb s{so so}}",
                     "mode", data->mode == MODE_TRANSPORT ? "transport" : "tunnel",
                     "encryption", algorithm_of(data->enc_alg, data->enc_key),
                     "integrity", data->int_alg == AUTH_UNDEFINED ? NULL : algorithm_of(data->int_alg, data->int_key),
                     "replayWindow", (json_int_t)data->replay_window, "padTo", (json_int_t)data->tfc,
                     "copyDf", data->copy_df,
                     "copyDscp", data->copy_dscp == DSCP_COPY_OUT_ONLY || data->copy_dscp == DSCP_COPY_YES,
                     "lifetime", "soft", limits_of(life->time.rekey, life->bytes.rekey, life->packets.rekey),
                     "hard", limits_of(life->time.life, life->bytes.life, life->packets.life));
}

json_t *describe_policy(kernel_ipsec_policy_id_t *id, kernel_ipsec_manage_policy_t *data)
{
    bool is_inbound = id->dir == POLICY_IN;
    return json_pack("{ss ss so so sI sI}", "direction", is_inbound ? "in" : "out", "action", action_of(data),
                     "local", selector_of(is_inbound ? id->dst_ts : id->src_ts),
                     "remote", selector_of(is_inbound ? id->src_ts : id->dst_ts),
                     "reqid", (json_int_t)data->sa->reqid, "priority", (json_int_t)data->manual_prio);
}

json_t *describe_peer(void)
{
    ike_sa_t *ike_sa = charon->bus->get_sa(charon->bus);
    if (ike_sa == NULL)
        return NULL;
    char text[LONGEST_IDENTITY] = "";
    // strongSwan adds %Y to printf, which the compiler cannot know.
    const char *volatile format = "%Y";
    (void)snprintf(text, sizeof text, format, ike_sa->get_other_eap_id(ike_sa));
    for (char *each = text; *each != '\0'; each++) {
        if (*each < ' ' || *each > '~')
            *each = '?';
    }
    return json_string(text);
}
