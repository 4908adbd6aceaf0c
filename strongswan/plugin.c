// SPDX-License-Identifier: GPL-2.0-or-later
// kernel-esp: a plugin with which strongSwan's charon keys an esp gateway. docs/ike.md is its manual.
#include <daemon.h>

#include "http.h"
#include "kernel.h"

static char *get_name(plugin_t *plugin)
{
    return "kernel-esp";
}

static int get_features(plugin_t *plugin, plugin_feature_t *features[])
{
    static plugin_feature_t all[] = {
        PLUGIN_CALLBACK(kernel_ipsec_register, kernel_create),
        PLUGIN_PROVIDE(CUSTOM, "kernel-ipsec"),
    };
    *features = all;
    return countof(all);
}

static void destroy(plugin_t *plugin)
{
    http_wipe_json(FALSE);
}

__attribute__((visibility("default"))) plugin_t *kernel_esp_plugin_create(void)
{
    static plugin_t plugin = {.get_name = get_name, .get_features = get_features, .destroy = destroy};
    // charon drops its capabilities, and the socket belongs to the gateway's user.
    if (!lib->caps->keep(lib->caps, CAP_DAC_OVERRIDE))
        DBG1(DBG_KNL, "without CAP_DAC_OVERRIDE, charon must be in the group of the esp gateway's socket");
    http_wipe_json(TRUE);
    return &plugin;
}
