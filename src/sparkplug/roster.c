#include "edge_node.h"

#include "clock.h"

#include <string.h>

/* How long a birth waits for the first values of a device that has come online, and history for
 * a device that has just been configured to come online. */
#define FIRST_VALUES_MS 2000
#define FIRST_CONTACT_MS 5000
/* A batch of changes that grows beyond this is sent in parts. */
#define MAX_BATCH_SIZE ((size_t)256 << 10)

enum mark {
    MARK_UNTOLD = 1 << 0,   /* the host lacks its present value */
    MARK_WRITABLE = 1 << 1, /* according to its birth */
};

enum debt {
    OWES_NOTHING,
    OWES_DEATH,
    OWES_BIRTH,
    OWES_DATA,
};

struct member {
    const struct device_view *device;
    char *name;           /* outlives `device` at a reload */
    uint8_t *marks;       /* for each point */
    struct metrics batch; /* the changes since `batch_done` */
    struct list coming;
    struct list owing;
    int64_t ready_ms; /* until when its first contact or its first values are awaited */
    bool born;        /* the host takes it to be alive */
    bool died;        /* that birth is to be ended */
    bool outdated;    /* its birth has become untrue */
    bool behind;      /* it has untold points that are not in `batch` */
    bool lent;        /* it is offline, and born until its history is sent */
};

struct departure {
    struct list node;
    char *name;
};

/* NULL while Sparkplug is off. */
static struct member *member_of(const struct roster *roster, const struct device_view *device)
{
    return device->position < roster->count ? &roster->members[device->position] : NULL;
}

static bool is_ready(const struct member *member)
{
    return member->device->online && list_empty(&member->coming);
}

static bool is_read(const struct device_view *device)
{
    for (size_t i = 0; i < device->config->point_count; i++) {
        const struct point *point = &device->points[i];
        bool old = point->quality == QUALITY_UNREAD || point->quality == QUALITY_STALE;
        if (old && !(point->config->settings->shape.flags & POINT_SPORADIC))
            return false;
    }
    return true;
}

static void owe(struct edge_node *node, struct member *member)
{
    if (list_empty(&member->owing))
        list_append(&node->roster.owing, &member->owing);
    session_wake(node);
}

/* --- Messages. Each needs room for one. --- */

static void mark_told(struct member *member)
{
    for (size_t i = 0; i < member->device->config->point_count; i++)
        member->marks[i] &= ~MARK_UNTOLD;
    member->behind = false;
}

static void send_birth(struct edge_node *node, struct member *member)
{
    struct metrics metrics = {0};
    int64_t now_ms = clock_epoch_ms();
    for (size_t i = 0; i < member->device->config->point_count; i++) {
        const struct point *point = &member->device->points[i];
        metrics_add_birth(&metrics, point, now_ms);
        member->marks[i] = point_writable(point) ? MARK_WRITABLE : 0;
    }
    session_send(node, "DBIRTH", member->name, &metrics, TAG_LIVE);
    member->born = true;
    member->died = member->outdated = member->behind = member->lent = false;
}

static void send_death(struct edge_node *node, const char *name)
{
    session_send(node, "DDEATH", name, &(struct metrics){0}, TAG_LIVE);
}

/* Stale points, which are stamped with the present, come last. */
static int by_time(const void *left, const void *right)
{
    const struct point *a = *(const struct point *const *)left;
    const struct point *b = *(const struct point *const *)right;
    if ((a->quality == QUALITY_STALE) != (b->quality == QUALITY_STALE))
        return a->quality == QUALITY_STALE ? 1 : -1;
    if (a->ts_ms != b->ts_ms)
        return a->ts_ms < b->ts_ms ? -1 : 1;
    return (a > b) - (a < b);
}

/* The present value of each point that changed while there was no room. */
static void send_untold(struct edge_node *node, struct member *member)
{
    const struct device_view *device = member->device;
    const struct point **untold = alloc_zeroed(device->config->point_count * sizeof *untold);
    size_t count = 0;
    for (size_t i = 0; i < device->config->point_count; i++)
        if (member->marks[i] & MARK_UNTOLD)
            untold[count++] = &device->points[i];
    qsort(untold, count, sizeof *untold, by_time);

    struct metrics metrics = {0};
    for (size_t i = 0; i < count; i++)
        metrics_add_change(&metrics, untold[i]);
    session_send(node, "DDATA", member->name, &metrics, TAG_LIVE);
    mark_told(member);
    free(untold);
}

static void keep_batch(struct edge_node *node, struct member *member)
{
    if (member->batch.size > 0)
        backlog_keep(node, member->name, metrics_bytes(&member->batch));
    metrics_clear(&member->batch);
}

static enum debt debt_of(const struct member *member)
{
    if (member->born && member->died)
        return OWES_DEATH;
    if (!is_ready(member))
        return OWES_NOTHING;
    if (!member->born || member->outdated)
        return OWES_BIRTH;
    return member->behind ? OWES_DATA : OWES_NOTHING;
}

/* A batch that is under way is overtaken by this, and must then not follow as the present. */
static void pay(struct edge_node *node, struct member *member, enum debt debt)
{
    keep_batch(node, member);
    if (debt == OWES_BIRTH) {
        send_birth(node, member);
    } else if (debt == OWES_DATA) {
        send_untold(node, member);
    } else {
        send_death(node, member->name);
        member->born = member->lent = false;
    }
}

static void stop_waiting(struct edge_node *node)
{
    list_for_each (entry, &node->roster.coming) {
        struct member *member = CONTAINER_OF(entry, struct member, coming);
        if (clock_monotonic_ms() < member->ready_ms) {
            session_wake_by(node, member->ready_ms);
            return;
        }
        list_remove(entry);
        owe(node, member);
    }
}

/* Members that are owed a birth stand before any that fall behind, so births precede data. */
bool roster_send_owed(struct edge_node *node)
{
    stop_waiting(node);
    struct list *owing = &node->roster.owing;
    while (!list_empty(owing)) {
        struct member *member = CONTAINER_OF(owing->next, struct member, owing);
        enum debt debt = debt_of(member);
        if (debt == OWES_NOTHING)
            list_take(owing);
        else if (session_has_room(node))
            pay(node, member, debt);
        else
            return false;
    }
    return true;
}

static void free_departure(struct departure *departure)
{
    free(departure->name);
    free(departure);
}

bool roster_send_deaths(struct edge_node *node)
{
    struct roster *roster = &node->roster;
    while (!list_empty(&roster->departed)) {
        if (!session_has_room(node))
            return false;
        struct departure *gone = CONTAINER_OF(list_take(&roster->departed), struct departure, node);
        send_death(node, gone->name);
        free_departure(gone);
    }
    for (size_t i = 0; i < roster->count; i++) {
        struct member *member = &roster->members[i];
        if (!member->born || (member->device->online && !member->died))
            continue;
        if (!session_has_room(node))
            return false;
        send_death(node, member->name);
        member->born = false;
    }
    return true;
}

/* --- What the core reports --- */

/* Changes that the host is given neither as data, nor in a birth or death, become its history. */
static void finish_batch(struct edge_node *node, struct member *member)
{
    if (member->batch.size == 0)
        return;
    bool flowing = node->session.phase == SESSION_LIVE && session_has_room(node);
    if (flowing && is_ready(member) && debt_of(member) == OWES_NOTHING) {
        session_send(node, "DDATA", member->name, &member->batch, TAG_LIVE);
        mark_told(member);
    } else if (flowing && is_ready(member) && !member->born) {
        metrics_clear(&member->batch);
        send_birth(node, member);
    } else if (flowing && !member->device->online) {
        metrics_clear(&member->batch);
    } else {
        keep_batch(node, member);
        member->behind = true;
        owe(node, member);
    }
}

void roster_point_changed(struct edge_node *node, const struct device_view *device,
                          const struct point *point)
{
    struct member *member = member_of(&node->roster, device);
    if (!member)
        return;
    member->marks[point - device->points] |= MARK_UNTOLD;
    metrics_add_change(&member->batch, point);
    if (member->batch.size > MAX_BATCH_SIZE)
        finish_batch(node, member);
}

void roster_batch_done(struct edge_node *node, const struct device_view *device)
{
    struct member *member = member_of(&node->roster, device);
    if (!member)
        return;
    if (!list_empty(&member->coming) && member->batch.size > 0 && is_read(device)) {
        list_remove(&member->coming);
        owe(node, member);
    }
    finish_batch(node, member);
}

static void await_values(struct edge_node *node, struct member *member)
{
    member->ready_ms = clock_monotonic_ms() + FIRST_VALUES_MS;
    list_append(&node->roster.coming, &member->coming);
    session_wake_by(node, member->ready_ms);
}

void roster_status_changed(struct edge_node *node, const struct device_view *device)
{
    struct member *member = member_of(&node->roster, device);
    if (!member)
        return;
    keep_batch(node, member);
    list_remove(&member->coming);
    member->died = member->born;
    member->ready_ms = 0;
    if (device->online)
        await_values(node, member);
    owe(node, member);
}

void roster_described(struct edge_node *node, const struct device_view *device)
{
    struct member *member = member_of(&node->roster, device);
    if (!member || !member->born)
        return;
    for (size_t i = 0; i < device->config->point_count; i++)
        if (point_writable(&device->points[i]) != ((member->marks[i] & MARK_WRITABLE) != 0))
            member->outdated = true;
    if (member->outdated)
        owe(node, member);
}

/* --- History --- */

bool roster_admit_history(struct edge_node *node, const struct device_view *device)
{
    struct member *member = member_of(&node->roster, device);
    if (member->born || device->online)
        return member->born;
    if (clock_monotonic_ms() < member->ready_ms && device->last_error_ts_ms == 0) {
        session_wake_by(node, member->ready_ms);
        return false;
    }
    send_birth(node, member);
    member->lent = true;
    node->roster.lending = true;
    return session_has_room(node);
}

void roster_end_history(struct edge_node *node)
{
    struct roster *roster = &node->roster;
    for (size_t i = 0; roster->lending && i < roster->count; i++) {
        if (!roster->members[i].lent)
            continue;
        roster->members[i].died = true;
        owe(node, &roster->members[i]);
    }
    roster->lending = false;
}

/* --- The list --- */

void roster_init(struct roster *roster)
{
    list_init(&roster->coming);
    list_init(&roster->owing);
    list_init(&roster->departed);
}

void roster_restart(struct roster *roster)
{
    for (size_t i = 0; i < roster->count; i++) {
        struct member *member = &roster->members[i];
        member->born = member->lent = false;
        list_remove(&member->owing);
        list_append(&roster->owing, &member->owing);
    }
}

void roster_forget(struct roster *roster)
{
    roster_restart(roster);
    for (struct list *entry; (entry = list_take(&roster->departed));)
        free_departure(CONTAINER_OF(entry, struct departure, node));
}

static void enrol(struct edge_node *node, struct member *member, const struct device_view *device)
{
    *member = (struct member){
        .device = device,
        .name = alloc_text(device->config->name),
        .marks = alloc_zeroed(device->config->point_count + 1),
        .ready_ms = clock_monotonic_ms() + FIRST_CONTACT_MS,
    };
    list_init(&member->coming);
    list_init(&member->owing);
    if (device->online && !is_read(device))
        await_values(node, member);
}

/* What the host believes of a former member passes to its namesake, or is owed a DDEATH. */
static void retire(struct edge_node *node, struct member *former)
{
    const struct device_view *device = gateway_find_device(node->gateway, former->name);
    struct member *heir = device ? member_of(&node->roster, device) : NULL;
    if (heir) {
        heir->born = former->born;
        heir->died = former->died;
    } else if (former->born) {
        struct departure *departure = alloc_zeroed(sizeof *departure);
        departure->name = alloc_text(former->name);
        list_append(&node->roster.departed, &departure->node);
    }
    keep_batch(node, former);
    free(former->marks);
    free(former->name);
}

void roster_rebuild(struct edge_node *node, bool enabled)
{
    struct roster *roster = &node->roster;
    struct member *former = roster->members;
    size_t former_count = roster->count;
    list_init(&roster->coming);
    list_init(&roster->owing);
    roster->count = enabled ? gateway_device_count(node->gateway) : 0;
    roster->members = roster->count > 0 ? alloc_zeroed(roster->count * sizeof *former) : NULL;
    for (size_t i = 0; i < roster->count; i++)
        enrol(node, &roster->members[i], gateway_device(node->gateway, i));
    for (size_t i = 0; i < former_count; i++)
        retire(node, &former[i]);
    free(former);
}
