/* Starts DPDK quietly, and keeps the one line of its log that says why something failed. */
#include "shim.h"

#include <fcntl.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_log.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static char first_error[256];
static bool shows_errors;

static ssize_t write_log(void *cookie, const char *text, size_t length)
{
    (void)cookie;
    if (shows_errors) {
        (void)fprintf(stderr, "esp: DPDK: %.*s", (int)length, text);
    } else if (first_error[0] == '\0') {
        (void)snprintf(first_error, sizeof first_error, "%.*s", (int)length, text);
        first_error[strcspn(first_error, "\n")] = '\0';
    }
    return (ssize_t)length;
}

int esp_eal_start(int count, char **arguments)
{
    rte_openlog_stream(fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_log}));
    rte_log_set_global_level(RTE_LOG_ERR);

    /* The EAL prints its fatal errors a second time, past its log. */
    int saved = dup(STDERR_FILENO);
    int nowhere = open("/dev/null", O_WRONLY | O_CLOEXEC);
    dup2(nowhere, STDERR_FILENO);
    int status = rte_eal_init(count, arguments) < 0 ? -rte_errno : 0;
    dup2(saved, STDERR_FILENO);
    close(saved);
    close(nowhere);
    return status;
}

const char *esp_eal_take_error(void)
{
    static char taken[sizeof first_error];
    memcpy(taken, first_error, sizeof taken);
    first_error[0] = '\0';
    return taken;
}

void esp_eal_show_errors(void)
{
    shows_errors = true;
}
