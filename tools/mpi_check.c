/* Tries an MPI before anything is built on it: rank 0 prints how many ranks answer. */
#include <mpi.h>
#include <stdio.h>

int main(int argc, char **argv)
{
    int one = 1;
    int rank;
    int ranks;

    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Allreduce(&one, &ranks, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    if (rank == 0)
        printf("ranks: %d\n", ranks);
    return MPI_Finalize();
}
