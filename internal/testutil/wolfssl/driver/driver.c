/* Drives wolfSSL's SAKKE and ECCSI from standard input, one request a line:
 *
 *     OPERATION REPEATS HEX...
 *
 * The answer is "ok NANOSECONDS HEX..." or "refused CODE". The time is the CPU
 * time of REPEATS runs of the operation itself, without loading its keys.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <wolfssl/options.h>
#include <wolfssl/version.h>
#include <wolfssl/wolfcrypt/eccsi.h>
#include <wolfssl/wolfcrypt/sakke.h>

enum { MAX_VALUE = 4096, MAX_VALUES = 5, SSV_SIZE = 16, POINT_SIZE = 257, INVALID = -1 };

typedef struct {
    byte data[MAX_VALUE];
    word32 size;
} Value;

/* The state of one request. */
static Value in[MAX_VALUES], out[MAX_VALUES];
static int outputs, repeats;
static long long elapsed;
static SakkeKey sakke;
static EccsiKey eccsi;
static ecc_point *point;
static mp_int ssk;
static WC_RNG rng;

static long long cpu_time(void) {
    struct timespec t;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &t);
    return t.tv_sec * 1000000000LL + t.tv_nsec;
}

#define TRY(call) do { int code = (call); if (code != 0) return code; } while (0)
#define TIMED(call) do { \
        long long start = cpu_time(); \
        for (int run = 0; run < repeats; run++) TRY(call); \
        elapsed = cpu_time() - start; \
    } while (0)
#define ARG(i) in[i].data, in[i].size

static Value *output(word32 size) {
    out[outputs].size = size;
    return &out[outputs++];
}

/* -> version */
static int version(void) {
    Value *text = output(strlen(LIBWOLFSSL_VERSION_STRING));
    memcpy(text->data, LIBWOLFSSL_VERSION_STRING, text->size);
    return 0;
}

/* -> z, Z */
static int sakke_generate(void) {
    Value *secret = output(128), *public = output(POINT_SIZE);
    TRY(wc_MakeSakkeKey(&sakke, &rng));
    TRY(wc_ExportSakkePrivateKey(&sakke, secret->data, &secret->size));
    return wc_ExportSakkePublicKey(&sakke, public->data, &public->size, 0);
}

/* z, id -> RSK */
static int sakke_issue(void) {
    Value *rsk = output(POINT_SIZE);
    TRY(wc_ImportSakkePrivateKey(&sakke, ARG(0)));
    TIMED(wc_MakeSakkeRsk(&sakke, ARG(1), point));
    return wc_EncodeSakkeRsk(&sakke, point, rsk->data, &rsk->size, 0);
}

/* Z, id, RSK -> nothing */
static int sakke_validate(void) {
    int valid = 0;
    TRY(wc_ImportSakkePublicKey(&sakke, ARG(0), 1));
    TRY(wc_DecodeSakkeRsk(&sakke, ARG(2), point));
    TRY(wc_ValidateSakkeRsk(&sakke, ARG(1), point, &valid));
    return valid ? 0 : INVALID;
}

/* wolfSSL keeps tables for recipients it has seen, so each repeat takes a new one. */
static int encapsulate_once(Value *data) {
    static word32 serial;
    word16 size = POINT_SIZE;
    if (repeats > 1) {
        serial++;
        memcpy(in[1].data + 1, &serial, sizeof serial);
    }
    TRY(wc_SetSakkeIdentity(&sakke, ARG(1)));
    memcpy(data->data + POINT_SIZE, in[2].data, SSV_SIZE);
    return wc_MakeSakkeEncapsulatedSSV(&sakke, WC_HASH_TYPE_SHA256, data->data + POINT_SIZE, SSV_SIZE, data->data, &size);
}

/* Z, id, SSV -> R and H */
static int sakke_encapsulate(void) {
    Value *data = output(POINT_SIZE + SSV_SIZE);
    TRY(wc_ImportSakkePublicKey(&sakke, ARG(0), 1));
    TIMED(encapsulate_once(data));
    return 0;
}

static int decapsulate_once(Value *ssv) {
    memcpy(ssv->data, in[3].data + POINT_SIZE, SSV_SIZE);
    return wc_DeriveSakkeSSV(&sakke, WC_HASH_TYPE_SHA256, ssv->data, SSV_SIZE, in[3].data, POINT_SIZE);
}

/* Z, id, RSK, R and H -> SSV. The key is prepared as far as this build can. */
static int sakke_decapsulate(void) {
    static byte table[1 << 20];
    word32 size = 0;
    Value *ssv = output(SSV_SIZE);
    TRY(wc_ImportSakkePublicKey(&sakke, ARG(0), 1));
    TRY(wc_DecodeSakkeRsk(&sakke, ARG(2), point));
    wc_GenerateSakkeRskTable(&sakke, point, NULL, &size);
    if (size > sizeof table) return INVALID;
    if (size > 0) TRY(wc_GenerateSakkeRskTable(&sakke, point, table, &size));
    TRY(wc_SetSakkeRsk(&sakke, point, size > 0 ? table : NULL, size));
    TRY(wc_SetSakkeIdentity(&sakke, ARG(1)));
    TRY(wc_MakeSakkePointI(&sakke, ARG(1)));
    TIMED(decapsulate_once(ssv));
    return 0;
}

/* -> KSAK, KPAK */
static int eccsi_generate(void) {
    Value *secret = output(32), *public = output(65);
    TRY(wc_MakeEccsiKey(&eccsi, &rng));
    TRY(wc_ExportEccsiPrivateKey(&eccsi, secret->data, &secret->size));
    return wc_ExportEccsiPublicKey(&eccsi, public->data, &public->size, 0);
}

/* KSAK followed by KPAK's x and y, id -> SSK, PVT */
static int eccsi_issue(void) {
    Value *secret = output(32), *pvt = output(65);
    TRY(wc_ImportEccsiKey(&eccsi, ARG(0)));
    TIMED(wc_MakeEccsiPair(&eccsi, &rng, WC_HASH_TYPE_SHA256, ARG(1), &ssk, point));
    TRY(wc_EncodeEccsiSsk(&eccsi, &ssk, secret->data, &secret->size));
    return wc_EncodeEccsiPvt(&eccsi, point, pvt->data, &pvt->size, 0);
}

/* Computes HS from the identifier and the PVT in point. */
static int set_signer(void) {
    byte hash[WC_MAX_DIGEST_SIZE], size = sizeof hash;
    TRY(wc_HashEccsiId(&eccsi, WC_HASH_TYPE_SHA256, ARG(1), point, hash, &size));
    return wc_SetEccsiHash(&eccsi, hash, size);
}

/* KPAK, id, SSK, PVT, message -> signature. It validates the pair first. */
static int eccsi_sign(void) {
    int valid = 0;
    Value *signature = output(129);
    TRY(wc_ImportEccsiPublicKey(&eccsi, ARG(0), 0));
    TRY(wc_DecodeEccsiSsk(&eccsi, ARG(2), &ssk));
    TRY(wc_DecodeEccsiPvt(&eccsi, ARG(3), point));
    TRY(wc_ValidateEccsiPair(&eccsi, WC_HASH_TYPE_SHA256, ARG(1), &ssk, point, &valid));
    if (!valid) return INVALID;
    TRY(wc_SetEccsiPair(&eccsi, &ssk, point));
    TRY(set_signer());
    TIMED(wc_SignEccsiHash(&eccsi, &rng, WC_HASH_TYPE_SHA256, ARG(4), signature->data, &signature->size));
    return 0;
}

/* KPAK, id, message, signature -> nothing */
static int eccsi_verify(void) {
    int valid = 0;
    TRY(wc_ImportEccsiPublicKey(&eccsi, ARG(0), 0));
    TRY(wc_DecodeEccsiPvtFromSig(&eccsi, ARG(3), point));
    TRY(set_signer());
    TIMED(wc_VerifyEccsiHash(&eccsi, WC_HASH_TYPE_SHA256, ARG(2), ARG(3), &valid));
    return valid ? 0 : INVALID;
}

static const struct {
    const char *name;
    int (*run)(void);
} operations[] = {
    {"version", version},
    {"sakke-generate", sakke_generate},
    {"sakke-issue", sakke_issue},
    {"sakke-validate", sakke_validate},
    {"sakke-encapsulate", sakke_encapsulate},
    {"sakke-decapsulate", sakke_decapsulate},
    {"eccsi-generate", eccsi_generate},
    {"eccsi-issue", eccsi_issue},
    {"eccsi-sign", eccsi_sign},
    {"eccsi-verify", eccsi_verify},
};

static void require(int condition, const char *problem) {
    if (!condition) {
        fprintf(stderr, "driver: %s\n", problem);
        exit(2);
    }
}

static void read_values(void) {
    memset(in, 0, sizeof in);
    char *hex;
    for (Value *v = in; (hex = strtok(NULL, " \n")) != NULL; v++) {
        require(v < in + MAX_VALUES && strlen(hex) <= 2 * MAX_VALUE, "request too long");
        for (v->size = 0; v->size < strlen(hex) / 2; v->size++)
            require(sscanf(hex + 2 * v->size, "%2hhx", &v->data[v->size]) == 1, "bad hexadecimal");
    }
}

static int run(const char *name) {
    size_t i = 0;
    while (strcmp(operations[i].name, name) != 0)
        require(++i < sizeof operations / sizeof *operations, "unknown operation");
    outputs = 0;
    elapsed = 0;
    point = wc_ecc_new_point();
    require(point != NULL && mp_init(&ssk) == 0 &&
            wc_InitSakkeKey_ex(&sakke, 128, ECC_SAKKE_1, NULL, INVALID_DEVID) == 0 &&
            wc_InitEccsiKey(&eccsi, NULL, INVALID_DEVID) == 0, "cannot make keys");
    int code = operations[i].run();
    wc_FreeEccsiKey(&eccsi);
    wc_FreeSakkeKey(&sakke);
    mp_clear(&ssk);
    wc_ecc_del_point(point);
    return code;
}

int main(void) {
    static char line[2 * MAX_VALUES * MAX_VALUE + 100];
    require(wolfCrypt_Init() == 0 && wc_InitRng(&rng) == 0, "cannot start wolfSSL");
    while (fgets(line, sizeof line, stdin) != NULL) {
        char *name = strtok(line, " \n"), *count = strtok(NULL, " \n");
        require(count != NULL, "short request");
        repeats = atoi(count);
        read_values();
        int code = run(name);
        if (code != 0) {
            printf("refused %d", code);
        } else {
            printf("ok %lld", elapsed);
            for (int i = 0; i < outputs; i++) {
                putchar(' ');
                for (word32 j = 0; j < out[i].size; j++) printf("%02x", out[i].data[j]);
            }
        }
        putchar('\n');
        fflush(stdout);
    }
    return 0;
}
