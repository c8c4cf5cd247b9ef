/* Berkeley DB's methods are pointers inside a large struct, whose layout only its header knows. */

#include <db.h>
#include <stdint.h>
#include <stdlib.h>

/* One client's requests, laid out once so that a transaction only fills in keys and modes. */
typedef struct {
    DB_ENV *env;
    uint32_t locker;
    DB_LOCKREQ *requests;
    DBT *objects;
} Client;

const int lockbench_bdb_deadlock = DB_LOCK_DEADLOCK;

/* A lock manager in private memory, with room set aside for every lock. */
int lockbench_bdb_open(DB_ENV **opened, uint32_t clients, uint32_t locks, uint32_t cells,
                       uint32_t partitions) {
    DB_ENV *env;
    int error = db_env_create(&env, 0);
    if (error) return error;
    /* Free locks are dealt out among the partitions, and taking another's is slow. */
    uint32_t room = clients * locks + 32 * partitions;
    if ((error = env->set_lk_partitions(env, partitions)) ||
        (error = env->set_lk_tablesize(env, cells)) ||
        (error = env->set_lk_detect(env, DB_LOCK_YOUNGEST)) ||
        (error = env->set_memory_init(env, DB_MEM_LOCK, room)) ||
        (error = env->set_memory_init(env, DB_MEM_LOCKOBJECT, room)) ||
        (error = env->set_memory_init(env, DB_MEM_LOCKER, clients)) ||
        (error = env->open(env, "/", DB_CREATE | DB_INIT_LOCK | DB_PRIVATE | DB_THREAD, 0))) {
        env->close(env, 0);
        return error;
    }
    *opened = env;
    return 0;
}

void lockbench_bdb_close(DB_ENV *env) { env->close(env, 0); }

int lockbench_bdb_held(DB_ENV *env, uint32_t *held) {
    DB_LOCK_STAT *stat;
    int error = env->lock_stat(env, &stat, 0);
    if (error) return error;
    *held = stat->st_nlocks;
    free(stat);
    return 0;
}

void lockbench_bdb_leave(Client *client) {
    if (client->locker) client->env->lock_id_free(client->env, client->locker);
    free(client->requests);
    free(client->objects);
    free(client);
}

Client *lockbench_bdb_join(DB_ENV *env, uint32_t locks) {
    Client *client = calloc(1, sizeof *client);
    if (!client) return NULL;
    client->env = env;
    client->requests = calloc(locks, sizeof *client->requests);
    client->objects = calloc(locks, sizeof *client->objects);
    if (!client->requests || !client->objects || env->lock_id(env, &client->locker)) {
        lockbench_bdb_leave(client);
        return NULL;
    }
    for (uint32_t at = 0; at < locks; at++) {
        client->objects[at].size = sizeof(uint64_t);
        client->requests[at].op = DB_LOCK_GET;
        client->requests[at].obj = &client->objects[at];
    }
    return client;
}

void lockbench_bdb_set_mode(Client *client, uint32_t at, int exclusive) {
    client->requests[at].mode = exclusive ? DB_LOCK_WRITE : DB_LOCK_READ;
}

/* One call for all the locks, which is quicker than one for each. */
int lockbench_bdb_lock_all(Client *client, const uint64_t *keys, uint32_t count) {
    for (uint32_t at = 0; at < count; at++) client->objects[at].data = (void *)&keys[at];
    return client->env->lock_vec(client->env, client->locker, 0, client->requests, count, NULL);
}

int lockbench_bdb_unlock_all(Client *client) {
    DB_LOCKREQ request = {.op = DB_LOCK_PUT_ALL};
    return client->env->lock_vec(client->env, client->locker, 0, &request, 1, NULL);
}
