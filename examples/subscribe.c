/* Prints a running daemon's estimates, with libzmq and msgpack-c alone.
 *
 *   cc subscribe.c -o subscribe $(pkg-config --cflags --libs libzmq msgpack)
 *   ./subscribe tcp://127.0.0.1:5551 pump/state
 *
 * From msgpack-c 6 on, its package is called msgpack-c.
 */
#include <msgpack.h>
#include <stdio.h>
#include <string.h>
#include <zmq.h>

static const msgpack_object *find(const msgpack_object *map, const char *key) {
    for (uint32_t i = 0; map->type == MSGPACK_OBJECT_MAP && i < map->via.map.size; i++) {
        const msgpack_object_kv *entry = &map->via.map.ptr[i];
        if (entry->key.type == MSGPACK_OBJECT_STR && entry->key.via.str.size == strlen(key) &&
            memcmp(entry->key.via.str.ptr, key, strlen(key)) == 0)
            return &entry->val;
    }
    return NULL;
}

static void print_state(const msgpack_object *body) {
    const msgpack_object *status = find(body, "status"), *values = find(body, "values");
    if (!status || !values) return;
    printf("%.*s", (int)status->via.str.size, status->via.str.ptr);
    for (uint32_t i = 0; i < values->via.map.size; i++) {
        const msgpack_object_kv *entry = &values->via.map.ptr[i];
        printf(" %.*s=%g", (int)entry->key.via.str.size, entry->key.via.str.ptr, entry->val.via.f64);
    }
    printf("\n");
    fflush(stdout);
}

int main(int argc, char **argv) {
    void *socket = zmq_socket(zmq_ctx_new(), ZMQ_SUB);
    if (argc != 3 || zmq_connect(socket, argv[1]) != 0) {
        fprintf(stderr, "usage: %s ADDRESS TOPIC\n", argv[0]);
        return 2;
    }
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, argv[2], strlen(argv[2]));

    zmq_msg_t frame;
    msgpack_unpacked body;
    zmq_msg_init(&frame);
    msgpack_unpacked_init(&body);
    while (zmq_msg_recv(&frame, socket, 0) >= 0) {
        if (zmq_msg_more(&frame)) continue; /* the topic; the body follows */
        if (msgpack_unpack_next(&body, zmq_msg_data(&frame), zmq_msg_size(&frame), NULL) == MSGPACK_UNPACK_SUCCESS)
            print_state(&body.data);
    }
    return 1;
}
