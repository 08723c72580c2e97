#include "inquest.h"

#include "alloc.h"
#include "hash.h"
#include "log.h"

#include <string.h>

enum {
    LARGE_SIZE = 1 << 10, /* from here on, the size may be what the broker minds */
    MAX_SUSPECTS = 2 * WINDOW_SLOTS,
    MAX_BANS = 256,
    FIRST_BAN_MS = 60000,
    MAX_BAN_MS = 3600000,
    FORGET_MS = 600000,
    BANS_FOR_A_BRANCH = 2,
};

/* A suspect rises by a step at each hang-up that it may have caused. */
enum suspicion {
    SUSPECT_SEEN,
    SUSPECT_ALONE,
    SUSPECT_HELD,
    SUSPECT_HELD_LONG,
    SUSPECT_GUILTY,
};

struct suspect {
    uint64_t key;
    enum suspicion suspicion;
};

struct ban {
    enum slot_kind kind;
    char *topic;
    bool branch;   /* it covers every topic that starts so */
    bool unproven; /* the broker had answered nothing else either */
    size_t min_size;
    size_t shared_size; /* the most of its start that a topic which has passed since had too */
    int64_t period_ms;
    int64_t until_ms; /* 0: it has lapsed, and what it covers is on trial */
};

struct inquest {
    const char *name;
    struct suspect suspects[MAX_SUSPECTS];
    size_t suspect_count;
    int64_t hung_up_ms;
    bool answered; /* anything, since then */
    struct ban bans[MAX_BANS];
    size_t ban_count;
    size_t largest; /* packet that was answered */
};

struct inquest *inquest_new(const char *name)
{
    struct inquest *inquest = alloc_zeroed(sizeof *inquest);
    inquest->name = name;
    return inquest;
}

void inquest_free(struct inquest *inquest)
{
    for (size_t i = 0; i < inquest->ban_count; i++)
        free(inquest->bans[i].topic);
    free(inquest);
}

static const char *topic_of(const struct slot *slot)
{
    return (const char *)slot->topic.data;
}

/* --- Suspects --- */

static uint64_t key_of(enum slot_kind kind, const char *topic, size_t size)
{
    const uint8_t sort[] = {(uint8_t)kind, size >= LARGE_SIZE};
    return hash_text(hash_bytes(HASH_START, (struct bytes){sort, sizeof sort}), topic);
}

/* `suspect_count` if it is none. */
static size_t find_suspect(const struct inquest *inquest, uint64_t key)
{
    size_t index = 0;
    while (index < inquest->suspect_count && inquest->suspects[index].key != key)
        index++;
    return index;
}

static void drop_suspect(struct inquest *inquest, const struct slot *slot)
{
    size_t index = find_suspect(inquest, key_of(slot->kind, topic_of(slot), slot->size));
    if (index < inquest->suspect_count)
        inquest->suspects[index] = inquest->suspects[--inquest->suspect_count];
}

void inquest_acquit(struct inquest *inquest)
{
    inquest->suspect_count = 0;
}

/* --- Bans --- */

static bool starts_with(const char *text, const char *start, size_t size)
{
    return strncmp(text, start, size) == 0;
}

/* One in force before one that has lapsed; `ban_count` if there is neither. */
static size_t find_ban(const struct inquest *inquest, enum slot_kind kind, const char *topic,
                       size_t size)
{
    size_t found = inquest->ban_count;
    for (size_t i = 0; i < inquest->ban_count; i++) {
        const struct ban *ban = &inquest->bans[i];
        if (ban->kind != kind || size < ban->min_size ||
            !starts_with(topic, ban->topic, strlen(ban->topic) + !ban->branch))
            continue;
        if (ban->until_ms)
            return i;
        found = i;
    }
    return found;
}

static void drop_ban(struct inquest *inquest, size_t index)
{
    free(inquest->bans[index].topic);
    inquest->ban_count--;
    memmove(&inquest->bans[index], &inquest->bans[index + 1],
            (inquest->ban_count - index) * sizeof *inquest->bans);
}

/* Of the bans on publishing, those on large packets or the others, within a branch. */
static size_t count_bans(const struct inquest *inquest, bool large, const char *branch, size_t size)
{
    size_t count = 0;
    for (const struct ban *ban = inquest->bans; ban < inquest->bans + inquest->ban_count; ban++)
        count += ban->kind == SLOT_PUBLISH && large == (ban->min_size > 0) &&
                 starts_with(ban->topic, branch, size);
    return count;
}

static bool has_passed(const struct inquest *inquest, const char *branch, size_t size)
{
    for (const struct ban *ban = inquest->bans; ban < inquest->bans + inquest->ban_count; ban++) {
        if (ban->shared_size >= size && starts_with(ban->topic, branch, size))
            return true;
    }
    return false;
}

/* The length of the topic's widest branch that has other bans and nothing that passed; or 0. */
static size_t find_bad_branch(const struct inquest *inquest, const char *topic)
{
    for (size_t size = 1; topic[size - 1]; size++) {
        if (topic[size - 1] == '/' && !has_passed(inquest, topic, size) &&
            count_bans(inquest, false, topic, size) >= BANS_FOR_A_BRANCH)
            return size;
    }
    return 0;
}

static void note_passed(struct inquest *inquest, const char *topic)
{
    for (struct ban *ban = inquest->bans; ban < inquest->bans + inquest->ban_count; ban++) {
        size_t size = 0;
        while (topic[size] && topic[size] == ban->topic[size])
            size++;
        if (size > ban->shared_size)
            ban->shared_size = size;
    }
}

/* Limits are mostly powers of two, and the guess spares a trial for each size in between. */
static size_t guess_size_limit(const struct inquest *inquest, size_t refused)
{
    size_t limit = LARGE_SIZE / 2;
    while (2 * limit < refused)
        limit *= 2;
    return limit > inquest->largest ? limit : inquest->largest;
}

/* Trying each of a thousand topics would take hours, so a ban widens once it has company. */
static struct ban draft_ban(const struct inquest *inquest, const struct slot *slot)
{
    struct ban ban = {.kind = slot->kind, .unproven = true, .period_ms = FIRST_BAN_MS};
    size_t size = slot->topic.size;
    if (slot->kind == SLOT_PUBLISH && slot->size >= LARGE_SIZE && slot->size > inquest->largest) {
        ban.min_size = guess_size_limit(inquest, slot->size) + 1;
        size = count_bans(inquest, true, "", 0) ? 0 : size;
    } else if (slot->kind == SLOT_PUBLISH) {
        size_t branch_size = find_bad_branch(inquest, topic_of(slot));
        size = branch_size ? branch_size : size;
    }
    ban.branch = size < slot->topic.size;
    ban.topic = alloc_bytes(bytes_slice(buffer_bytes(&slot->topic), 0, size));
    return ban;
}

static void announce(const struct inquest *inquest, const struct ban *ban, const struct slot *slot)
{
    struct builder what = BUILDER(600);
    const char *cure;
    if (slot->kind == SLOT_SUBSCRIBE) {
        builder_printf(&what, "the subscription to %.200s", topic_of(slot));
        cure = "check its access rules, or set mqtt.commands: false";
    } else if (slot->kind == SLOT_UNSUBSCRIBE) {
        builder_printf(&what, "an UNSUBSCRIBE of %.200s, without which commands count as old",
                       topic_of(slot));
        cure = "check its access rules";
    } else if (ban->min_size) {
        builder_printf(&what, "a packet of %zu bytes on %.200s", slot->size, topic_of(slot));
        if (ban->branch)
            builder_printf(&what, ", so probably on all above %zu bytes", ban->min_size - 1);
        cure = "set mqtt.max_packet_size to what it takes, or check its access rules";
    } else {
        builder_printf(&what, "%.200s", topic_of(slot));
        if (ban->branch)
            builder_printf(&what, ", and probably on all of %.200s#", ban->topic);
        cure =
            slot->retain
                ? "check its access rules, or set mqtt.retain: false if it has no retained messages"
                : "check its access rules";
    }
    log_warning("%s: the broker hangs up on %s: %s. It is set aside for %d min, or until a reload",
                inquest->name, builder_text(&what), cure, (int)(ban->period_ms / 60000));
}

static void impose(struct inquest *inquest, struct ban *ban, const struct slot *slot,
                   int64_t now_ms)
{
    ban->until_ms = now_ms + ban->period_ms;
    ban->unproven &= !inquest->answered;
    drop_suspect(inquest, slot);
    if (!ban->unproven)
        announce(inquest, ban, slot);
}

static void make_unproven_due(struct inquest *inquest, int64_t now_ms)
{
    for (struct ban *ban = inquest->bans; ban < inquest->bans + inquest->ban_count; ban++) {
        if (ban->unproven && ban->until_ms)
            ban->until_ms = now_ms;
    }
}

static void convict(struct inquest *inquest, const struct slot *slot, int64_t now_ms)
{
    struct ban ban = draft_ban(inquest, slot);
    if (inquest->ban_count == MAX_BANS)
        drop_ban(inquest, 0);
    inquest->bans[inquest->ban_count] = ban;
    impose(inquest, &inquest->bans[inquest->ban_count++], slot, now_ms);
}

int64_t inquest_retry_at_ms(const struct inquest *inquest)
{
    int64_t at_ms = INT64_MAX;
    for (const struct ban *ban = inquest->bans; ban < inquest->bans + inquest->ban_count; ban++) {
        if (ban->until_ms && ban->until_ms < at_ms)
            at_ms = ban->until_ms;
    }
    return at_ms;
}

bool inquest_retry(struct inquest *inquest, int64_t now_ms)
{
    bool any = false;
    for (struct ban *ban = inquest->bans; ban < inquest->bans + inquest->ban_count; ban++) {
        if (ban->until_ms && ban->until_ms <= now_ms) {
            ban->until_ms = 0;
            any = true;
        }
    }
    return any;
}

/* --- The evidence --- */

struct inquest_advice inquest_advise(const struct inquest *inquest, enum slot_kind kind,
                                     const char *topic, size_t size)
{
    static const int64_t holds_ms[] = {[SUSPECT_HELD] = 400, [SUSPECT_HELD_LONG] = 1200};
    size_t index = find_ban(inquest, kind, topic, size);
    if (index < inquest->ban_count)
        return (struct inquest_advice){inquest->bans[index].until_ms ? CARE_SET_ASIDE : CARE_ALONE};
    index = inquest->suspect_count ? find_suspect(inquest, key_of(kind, topic, size)) : 0;
    if (index == inquest->suspect_count)
        return (struct inquest_advice){CARE_NONE};
    if (inquest->suspects[index].suspicion == SUSPECT_SEEN)
        return (struct inquest_advice){CARE_FEW};
    return (struct inquest_advice){CARE_ALONE, holds_ms[inquest->suspects[index].suspicion]};
}

void inquest_answered(struct inquest *inquest, const struct slot *slot)
{
    if (slot->size > inquest->largest)
        inquest->largest = slot->size;
    /* A QoS 0 message may have been settled for being sent. */
    if (!slot->mute && !inquest->answered) {
        inquest->answered = true;
        make_unproven_due(inquest, slot->sent_ms);
    }
    if (slot->sent_ms - inquest->hung_up_ms > FORGET_MS)
        inquest_acquit(inquest);
    if (!inquest->suspect_count && !inquest->ban_count)
        return;
    drop_suspect(inquest, slot);
    if (slot->kind == SLOT_PUBLISH)
        note_passed(inquest, topic_of(slot));
    size_t index = find_ban(inquest, slot->kind, topic_of(slot), slot->size);
    if (index < inquest->ban_count) {
        if (!inquest->bans[index].unproven)
            log_info("%s: the broker now takes %.200s", inquest->name, topic_of(slot));
        drop_ban(inquest, index);
    }
}

/* One among several may be a suspect, but nothing more can be held against it. */
static struct suspect *accuse(struct inquest *inquest, const struct slot *slot, size_t known_count)
{
    uint64_t key = key_of(slot->kind, topic_of(slot), slot->size);
    size_t index = find_suspect(inquest, key);
    struct suspect *suspect = &inquest->suspects[index];
    if (index == inquest->suspect_count)
        inquest->suspects[inquest->suspect_count++] = (struct suspect){key, SUSPECT_SEEN};
    else if (index < known_count && suspect->suspicion == SUSPECT_SEEN)
        suspect->suspicion = SUSPECT_ALONE;
    return suspect;
}

static bool judge(struct inquest *inquest, const struct slot *slot, int64_t now_ms)
{
    size_t index = find_ban(inquest, slot->kind, topic_of(slot), slot->size);
    if (index < inquest->ban_count) {
        struct ban *ban = &inquest->bans[index];
        if (!ban->unproven)
            ban->period_ms = ban->period_ms < MAX_BAN_MS / 4 ? ban->period_ms * 4 : MAX_BAN_MS;
        impose(inquest, ban, slot, now_ms);
        return true;
    }
    struct suspect *suspect = accuse(inquest, slot, 0);
    suspect->suspicion++;
    /* A broker that is known to hang up needs less proof. */
    if (suspect->suspicion < (inquest->ban_count ? SUSPECT_HELD_LONG : SUSPECT_GUILTY))
        return inquest->ban_count || suspect->suspicion > SUSPECT_ALONE;
    convict(inquest, slot, now_ms);
    return true;
}

bool inquest_hung_up(struct inquest *inquest, const struct slot *const *slots, size_t count,
                     int64_t now_ms)
{
    inquest->hung_up_ms = now_ms;
    if (inquest->suspect_count + count > MAX_SUSPECTS)
        inquest_acquit(inquest);
    bool closer = false;
    if (count == 1) {
        closer = judge(inquest, slots[0], now_ms);
    } else {
        size_t known_count = inquest->suspect_count;
        for (size_t i = 0; i < count; i++)
            accuse(inquest, slots[i], known_count);
    }
    inquest->answered = false;
    return closer;
}
