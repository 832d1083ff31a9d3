! Solve a random system A x = b by LAPACK's LU in single precision, and print the backward error.
! An optional argument scales the entries, which otherwise lie between -1 and 1.
program solver
  implicit none
  integer, parameter :: n = 500
  real, allocatable :: a(:, :), lu(:, :)
  real :: b(n), x(n), scale = 1
  integer :: pivots(n), info, i, j, state = 1
  character(32) :: argument

  call get_command_argument(1, argument)
  if (argument /= "") read (argument, *) scale
  a = reshape([(scale * random(), i = 1, n * n)], [n, n])
  b = [(scale * random(), j = 1, n)]

  lu = a
  x = b
  call sgesv(n, 1, lu, n, pivots, x, n, info)
  if (info /= 0) error stop "the matrix is singular"

  print "(a, es8.1)", "backward error:", &
    norm2(b - matmul(dble(a), dble(x))) / (norm2(dble(a)) * norm2(dble(x)))

contains

  ! Park and Miller's generator, which gives the same numbers under every compiler.
  real function random()
    state = int(mod(48271_8 * state, 2147483647_8))
    random = real(state / 1073741823.5d0 - 1)
  end function
end program
