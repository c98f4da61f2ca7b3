/* A plain simulation of one species that hops, divides and dies on an L x L torus.
 *
 *   cc -O3 -march=native plain_division.c -lm -o plain_division
 *   ./plain_division L N hop_rate division death time seed
 *
 * A particle tries each neighbour at hop_rate, tries to divide into a random neighbour at the rate
 * division, and dies at the rate death. It prints the last density, and the seconds that the loop
 * took. Each attempt advances the time by its mean wait, which spares a logarithm.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "xoshiro.h"

typedef struct { uint16_t x, y; } Particle;

int main(int argc, char **argv) {
    if (argc != 8) return fputs("see the head of plain_division.c for the arguments\n", stderr), 2;
    int L = atoi(argv[1]), N = atoi(argv[2]);
    double hops = 4 * atof(argv[3]), division = atof(argv[4]), T = atof(argv[6]);
    double rate = hops + division + atof(argv[5]);
    seed(strtoull(argv[7], 0, 10));

    uint8_t *occupied = calloc((size_t)L * L, 1);
    Particle *particles = calloc((size_t)L * L, sizeof *particles);
    for (int i = 0; i < N;) {
        int x = next() % L, y = next() % L;
        if (!occupied[x * L + y]) occupied[x * L + y] = 1, particles[i++] = (Particle){x, y};
    }
    uint64_t hop_below = hops / rate * 4294967296.0;
    uint64_t death_from = (hops + division) / rate * 4294967296.0;
    static const int step_x[4] = {1, -1, 0, 0}, step_y[4] = {0, 0, 1, -1};

    clock_t start = clock();
    for (double t = 0; N && (t += 1 / (rate * N)) < T;) {
        uint64_t a = next(), kind = a >> 32;
        Particle *p = particles + (uint64_t)((__uint128_t)next() * N >> 64);
        if (kind >= death_from) {
            occupied[p->x * L + p->y] = 0, *p = particles[--N];
            continue;
        }
        int x = p->x + step_x[a & 3], y = p->y + step_y[a & 3];
        x += L * ((x < 0) - (x == L)), y += L * ((y < 0) - (y == L));
        if (occupied[x * L + y]) continue;
        occupied[x * L + y] = 1;
        if (kind < hop_below) occupied[p->x * L + p->y] = 0, *p = (Particle){x, y};
        else particles[N++] = (Particle){x, y};
    }
    printf("%.6f %.4g\n", (double)N / L / L, (double)(clock() - start) / CLOCKS_PER_SEC);
}
